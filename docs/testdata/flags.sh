keywell tenant create acme
