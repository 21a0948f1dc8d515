# A project with one TPU, whose workers are folders. Commands sent over ssh really run, through sh.
# Like gcloud, it heeds Ctrl-C even if it was started to ignore it.
[[ -n ${FAKE_HEEDS:-} ]] || FAKE_HEEDS=1 exec env --default-signal=INT "$0" "$@"
record gcloud "$@"

fail() {
  echo "ERROR: $2" >&2
  exit "$1"
}

if [[ "$1 $2" == "storage ls" ]]; then exec ls "${3/#gs:\//$FAKE}"; fi
case "$1 $2 $3 $4" in
  "compute tpus tpu-vm create") required=(accelerator-type version) optional="spot description" ;;
  "compute tpus queued-resources create") required=(accelerator-type runtime-version node-id) optional=spot ;;
  "compute tpus queued-resources delete") optional=force ;;
  "compute tpus tpu-vm delete") ;;
  "compute tpus "*" list" | "compute tpus "*" describe") optional=format ;;
  "compute tpus tpu-vm ssh") required=(command) optional="worker ssh-flag" ;;
  "compute tpus tpu-vm scp") optional=worker ;;
  *) fail 2 "Invalid choice" ;;
esac
for flag in zone "${required[@]}"; do [[ " $*" == *" --$flag="* ]] || fail 2 "--$flag must be specified"; done

count=${FAKE_WORKERS:-2} last=0 files=()
for argument in "${@:5}"; do
  flag=${argument%%=*}
  [[ $flag != --* || " zone project quiet ${required[*]} $optional " == *" ${flag#--} "* ]] ||
    fail 2 "unrecognized arguments: $argument"
  case $argument in
    --worker=all) last=$((count - 1)) ;;
    --command=*) remote=${argument#*=} ;;
    --format=*) format=${argument#*=} ;;
    --*) ;;
    pod:*) destination=${argument#*:} ;;
    *) files+=("$argument") ;;
  esac
done

[[ -z ${FAKE_OFFLINE:-} ]] || fail 1 "There was a problem connecting"
state='' request=''
[[ ! -e $FAKE/state ]] || read -r state <"$FAKE/state"
[[ ! -e $FAKE/request ]] || read -r request <"$FAKE/request"
if [[ $4 == ssh || $4 == scp ]]; then [[ $state == READY ]] || fail 1 "The TPU is ${state:-not found}"; fi
if [[ -e $FAKE/refuse-$4 ]] && rm "$FAKE/refuse-$4"; then fail 1 "Try again later"; fi

grant() {
  for ((id = 0; id < count; id++)); do mkdir -p "$FAKE/workers/$id"; done
  echo READY >"$FAKE/state"
}

case "$3 $4" in
  "tpu-vm list")
    [[ $format == "value(name.basename(),state)" ]] || exit 64
    printf 'pod-2\tPREEMPTED\n'
    [[ -z $state ]] || printf 'pod\t%s\n' "$state"
    ;;
  "tpu-vm describe") echo "$count" ;;
  "tpu-vm create") [[ -z $state ]] && grant ;;
  "tpu-vm delete")
    rm -r "${FAKE:?}/state" "${FAKE:?}/workers" || exit
    [[ -z $request ]] || echo SUSPENDED >"$FAKE/request"
    ;;
  "queued-resources create") [[ -z $state$request ]] && echo WAITING_FOR_RESOURCES >"$FAKE/request" ;;
  "queued-resources describe") echo "There is no more capacity" ;;
  "queued-resources delete")
    [[ -n $request && $request != PROVISIONING && (-z $state || " $* " == *" --force "*) ]] || fail 1 "Not now"
    rm -rf "${FAKE:?}/request" "${FAKE:?}/state" "${FAKE:?}/workers"
    ;;
  "queued-resources list") # Each look moves the request on.
    [[ $format == "value(name.basename(),state.state)" ]] || exit 64
    [[ -z $request ]] || printf 'pod\t%s\n' "$request"
    case $request in
      WAITING_FOR_RESOURCES) echo "${FAKE_QUEUE:-PROVISIONING}" >"$FAKE/request" ;;
      PROVISIONING) grant && echo ACTIVE >"$FAKE/request" ;;
      SUSPENDING) rm -r "${FAKE:?}/state" "${FAKE:?}/workers" && echo SUSPENDED >"$FAKE/request" ;;
    esac
    ;;
  "tpu-vm scp")
    if ((last)) && keys=$(ssh-add -l) && [[ $keys != *SHA256:gcloud* ]]; then fail 1 "SSH Key is not in the agent"; fi
    for ((id = 0; id <= last; id++)); do cp "${files[@]}" "$FAKE/workers/$id/$destination" || exit; done
    ;;
  "tpu-vm ssh")
    # No signal from here reaches a worker. If the connection ends, or cannot write, the worker's output breaks.
    pids=() first=0
    set -o pipefail
    for ((id = 0; id <= last; id++)); do
      (
        cd "$FAKE/workers/$id" || exit
        { FAKE_WORKER=$id setsid -w sh -c "$remote" 2>&1 1>&3 3>&- | env --default-signal=INT cat >&2 3>&-; } 3>&1 |
          env --default-signal=INT cat
      ) &
      pids+=($!)
    done
    for pid in "${pids[@]}"; do
      wait "$pid"
      status=$?
      ((first)) || first=$status
    done
    exit "$first"
    ;;
esac
