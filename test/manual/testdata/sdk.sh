#: needs go
#: serves go run ./examples/live => Pool:10
cd "$REPO"
