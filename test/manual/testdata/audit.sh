keywell tenant create acme
keywell secret put db/main password=hunter2
keywell secret put db/main password=hunter2 --tenant acme
