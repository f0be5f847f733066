keywell config set --scope global db.pool=10
