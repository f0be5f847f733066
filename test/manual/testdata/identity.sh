#: foreign serviceAccountToken => a part of a Kubernetes pod
#: skip ACTIONS_ID_TOKEN_REQUEST_URL => Only a job in GitHub Actions has this service.
#: skip keywell login --sso => It waits for a person at a browser. The CLI's own tests play that part.
