#: needs postgres
#: replace postgres://keywell:password@db/keywell => $DATABASE
keywell keygen >root.key
