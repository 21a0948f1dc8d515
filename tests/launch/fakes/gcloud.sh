# A project with one TPU, whose workers are folders. Commands sent over ssh really run, through sh.
record gcloud "$@"
if [[ "$1 $2" == "storage ls" ]]; then exec ls "${3/#gs:\//$FAKE}"; fi
[[ "$1 $2 $3" == "compute tpus tpu-vm" ]] || exit 64
count=${FAKE_WORKERS:-2} last=0 files=()
for argument in "${@:5}"; do
  case $argument in
    --worker=all) last=$((count - 1)) ;;
    --command=*) remote=${argument#*=} ;;
    --*) ;;
    pod:*) destination=${argument#*:} ;;
    *) files+=("$argument") ;;
  esac
done

case $4 in
  list)
    [[ -z ${FAKE_OFFLINE:-} ]] || exit 1
    printf 'pod-2\tPREEMPTED\n'
    [[ ! -e $FAKE/state ]] || printf 'pod\t%s\n' "$(<"$FAKE/state")"
    ;;
  describe) echo "$count" ;;
  create)
    if [[ -e $FAKE/state ]] || rm "$FAKE/no-capacity" 2>/dev/null; then exit 1; fi
    for ((id = 0; id < count; id++)); do mkdir -p "$FAKE/workers/$id"; done
    echo READY >"$FAKE/state"
    ;;
  delete) rm -r "${FAKE:?}/state" "${FAKE:?}/workers" ;;
  scp) for ((id = 0; id <= last; id++)); do cp "${files[@]}" "$FAKE/workers/$id/$destination" || exit; done ;;
  ssh)
    pids=() first=0
    for ((id = 0; id <= last; id++)); do
      (cd "$FAKE/workers/$id" && FAKE_WORKER=$id exec sh -c "$remote") &
      pids+=($!)
    done
    for pid in "${pids[@]}"; do
      wait "$pid"
      status=$?
      ((first)) || first=$status
    done
    exit "$first"
    ;;
  *) exit 64 ;;
esac
