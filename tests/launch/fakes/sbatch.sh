# Runs a copy of the batch script at once, and again whenever it was requeued.
record sbatch "$@"
while [[ $1 == --* ]]; do shift; done
cp "$1" "$FAKE/slurm_script"
export SLURM_JOB_ID=77 SLURM_CPUS_PER_TASK=4
for ((count = 1; ; count++)); do
  setsid "$FAKE/slurm_script" "${@:2}" &
  echo $! >"$FAKE/batch.pid"
  wait $!
  status=$?
  rm "$FAKE/requeued" 2>/dev/null || exit "$status"
  export SLURM_RESTART_COUNT=$count
done
