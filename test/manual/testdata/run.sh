#: serves keywell run => 10 first

#: after keywell run
keywell secret put demo/db password=second
eventually 'grep "10 second" "$OUTPUT"'
