# Runs two tasks, and exits with the higher status.
record srun "$@"
while [[ $1 == --* ]]; do shift; done
pids=() highest=0
for id in 0 1; do
  SLURM_PROCID=$id "$@" &
  pids+=($!)
done
echo "${pids[@]}" >"$FAKE/tasks.pid" && touch "$FAKE/tasks.listed"
for pid in "${pids[@]}"; do
  wait "$pid"
  status=$?
  ((status < highest)) || highest=$status
done
exit "$highest"
