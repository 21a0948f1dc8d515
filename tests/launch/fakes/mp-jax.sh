# Does what the plan says for this process at this attempt.
id=${MP_JAX_PROCESS_ID:-${SLURM_PROCID:-$FAKE_WORKER}}
record "mp-jax.$id" "$@"
echo >>"$FAKE/attempts.$id"
mapfile -t attempts <"$FAKE/attempts.$id"
mapfile -t plan <"$FAKE/plan"
read -ra words <<<"${plan[${#attempts[@]} - 1]}"
env >"$FAKE/env.$id"

# Until the test is over. Nothing writes to that pipe, and reading it costs less than `sleep`.
idle() {
  : >"$FAKE/ready.$id"
  until [[ -e $FAKE/over ]]; do read -rt 0.1 <>"$FAKE/silence"; done
  exit 99
}

# On a worker it speaks first, and a broken pipe would be its death.
save() {
  trap '' TERM HUP
  if [[ -n ${FAKE_WORKER:-} ]]; then
    for _ in 1 2; do echo Saving && echo Saving >&2 && sleep 0.1 || exit; done
  fi
  : >"$FAKE/saved.$id"
  exit 0
}

case ${words[id]:-${words[0]}} in
  finish)
    while (($#)) && [[ $1 != --workdir ]]; do shift; done
    workdir=${2:-.}
    workdir=${workdir/#gs:\//$FAKE}
    mkdir -p "$workdir" && touch "$workdir/FINISHED"
    ;;
  wait) trap save TERM HUP && idle ;;
  hang) trap '' TERM && idle ;;
  crash) until [[ -e $FAKE/ready.0 ]]; do sleep 0.02; done && kill -KILL $$ ;;
  preempt) # The connection to a worker that has vanished stays open.
    until [[ -e $FAKE/env.0 && -e $FAKE/env.1 ]]; do sleep 0.02; done
    if ((id == 0)); then
      [[ ! -e $FAKE/request ]] || echo SUSPENDING >"$FAKE/request"
      echo PREEMPTED >"$FAKE/new" && mv "$FAKE/new" "$FAKE/state"
    fi
    idle
    ;;
  *) exit "${words[id]:-${words[0]}}" ;;
esac
