#: foreign pool: {max: 5} => a file to import
printf 'greeting=\317\360\350\342\345\362\n' >messages.properties

#: after keywell config import
[ "$(keywell config get greeting --scope global)" = Привет ]
