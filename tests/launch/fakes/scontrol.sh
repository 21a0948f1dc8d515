record scontrol "$@"
touch "$FAKE/requeued"
