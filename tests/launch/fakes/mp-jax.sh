# Does what the plan says for this process at this attempt.
id=${MP_JAX_PROCESS_ID:-${SLURM_PROCID:-$FAKE_WORKER}}
record "mp-jax.$id" "$@"
env >"$FAKE/env.$id"
echo >>"$FAKE/attempts.$id"
read -ra words < <(sed -n "$(grep -c '' "$FAKE/attempts.$id")p" "$FAKE/plan")

idle() {
  touch "$FAKE/ready.$id"
  for _ in {1..400}; do sleep 0.05; done
  exit 99
}

case ${words[id]:-${words[0]}} in
  finish)
    while (($#)) && [[ $1 != --workdir ]]; do shift; done
    workdir=${2:-.}
    workdir=${workdir/#gs:\//$FAKE}
    mkdir -p "$workdir" && touch "$workdir/FINISHED"
    ;;
  wait) trap 'sleep 0.1; touch "$FAKE/saved.$id"; exit 0' TERM && idle ;;
  hang) trap '' TERM && idle ;;
  crash) until [[ -e $FAKE/ready.0 ]]; do sleep 0.02; done && kill -KILL $$ ;;
  preempt) echo PREEMPTED >"$FAKE/state" && exit 255 ;;
  *) exit "${words[id]:-${words[0]}}" ;;
esac
