#: replace 2026-01-02T03:12:00Z => $(date -u +%FT%TZ)
#: replace 03:12 => $THEN
#: replace 03:00 => $THEN
#: exits keywell snapshot drift => 3
keywell config set --scope env=prod db.pool=50
keywell config set --scope env=staging db.pool=5

# The page's times become one at which this server had its data.
#: before --at 03:12
sleep 1
THEN=$(date +%T)

#: before keywell snapshot drift
keywell config set --scope env=prod db.pool=80
