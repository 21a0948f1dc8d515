# Runs two tasks, and exits with the higher status. Like srun, it answers SIGTERM by killing them.
record srun "$@"
while [[ $1 == --* ]]; do
  [[ $1 =~ ^--(export=ALL|kill-on-bad-exit=[01]|cpus-per-task=[1-9][0-9]*)$ ]] || exit 255
  shift
done
pids=() highest=0
trap 'for pid in "${pids[@]}"; do kill -KILL -- "-$pid"; done; exit 137' TERM
for id in 0 1; do
  SLURM_PROCID=$id setsid "$@" &
  pids+=($!)
done
echo "${pids[@]}" >"$FAKE/tasks.pid" && touch "$FAKE/tasks.listed"
for pid in "${pids[@]}"; do
  wait "$pid"
  status=$?
  ((status < highest)) || highest=$status
done
exit "$highest"
