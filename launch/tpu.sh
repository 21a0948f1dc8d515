#!/usr/bin/env bash
# Runs mp-jax on a Cloud TPU VM or pod, and restarts it after a failure or a pre-emption.
#
# Usage: launch/tpu.sh ACTION --name NAME --zone ZONE [OPTION...] [-- MP_JAX_ARGUMENT...]
#
#   create   Create the TPU.
#   setup    Install mp-jax on all workers.
#   run      Create the TPU if it is absent, set it up, and run mp-jax on all workers until it is finished.
#   stop     Make the live run save a checkpoint and exit.
#   delete   Delete the TPU. It is billed until then.
#
#   --project ID          The project (default: gcloud's).
#   --accelerator TYPE    Such as v5litepod-16. Needed to create the TPU.
#   --runtime VERSION     Such as v2-alpha-tpuv5-lite. Needed to create the TPU.
#   --spot                Use spot capacity. `run` then replaces the TPU when it is pre-empted.
#   --create-flag FLAG    One more flag for gcloud's `create`. May be repeated.
#   --source SOURCE       A checkout, a wheel, or a URL such as git+https://... (default: this checkout).
#   --max-restarts N      Give up after this many restarts (default 20).
#   --pause SECONDS       The wait before each restart (default 60).
#   --dry-run             Print the commands, as for a pod, and run nothing.
#   --help
#
# MP_JAX overrides the command that is run on the workers (default: mp-jax).
set -uo pipefail
launch=$(CDPATH='' cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=launch/common.sh
source "$launch/common.sh"

REMOTE=mp-jax-launch # In each worker's home folder.

action='' name='' zone='' project='' accelerator='' runtime='' spot='' create_flags=()
source=${launch%/*} max_restarts=20 pause=60 dry_run=''
while (($#)); do
  case $1 in
    create | setup | run | stop | delete)
      [[ -z $action ]] || refuse "Give one action, not both $action and $1."
      action=$1
      ;;
    --name | --zone | --project | --accelerator | --runtime | --source)
      need_value "$@" && printf -v "${1#--}" %s "$2" && shift
      ;;
    --max-restarts) need_value "$@" && need_number "$1" "$2" 0 && max_restarts=$2 && shift ;;
    --pause) need_value "$@" && need_number "$1" "$2" 0 && pause=$2 && shift ;;
    --create-flag) need_value "$@" && create_flags+=("$2") && shift ;;
    --spot) spot=1 && create_flags+=(--spot) ;;
    --dry-run) dry_run=1 ;;
    -h | --help) usage && exit ;;
    --) shift && break ;;
    --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
    *) refuse "Unknown option '$1'. The arguments of mp-jax go after --. See --help." ;;
  esac
  shift
done
[[ -n $action ]] || refuse "Give an action: create, setup, run, stop or delete. See --help."
[[ -n $name && -n $zone ]] || refuse "Give the TPU's --name and --zone."
[[ $action != run || $# -gt 0 ]] || refuse "Give the arguments of mp-jax after --. See --help."
[[ $action == run || $# -eq 0 ]] || refuse "Only run takes arguments after --."
[[ $source == *://* || -f $source/setup.cfg || ($source == *.whl && -f $source) ]] ||
  refuse "--source must be a checkout, a wheel or a URL, not '$source'."
[[ -n $dry_run ]] || need_command gcloud "Install the Google Cloud CLI."

workdir=$(training_workdir "$@")
launch_id=$(date +%s)-$$
scratch=$(mktemp -d) || exit
trap 'rm -rf "$scratch"' EXIT
: >"$scratch/reports"

perform() { if [[ -n $dry_run ]]; then quote "$@"; else "$@"; fi; }

tpu_vm() { perform gcloud compute tpus tpu-vm "$@" "--zone=$zone" ${project:+"--project=$project"} --quiet; }

# on_workers WORKERS COMMAND...: the keep-alive ends the connection to a worker that has vanished.
on_workers() {
  tpu_vm ssh "$name" "--worker=$1" --ssh-flag=-oServerAliveInterval=30 "--command=$(quote "${@:2}")"
}

stop() { on_workers all bash "$REMOTE/tpu_worker.sh" stop "$@"; }

need_kind() { [[ -n $accelerator && -n $runtime ]] || refuse "$1 needs --accelerator and --runtime."; }

need_bucket() {
  [[ -z $workdir || $workdir == gs://* ]] || refuse "$1, so --workdir must be a gs:// URL, not '$workdir'."
}

create() {
  need_kind "Creating $name"
  tpu_vm create "$name" "--accelerator-type=$accelerator" "--version=$runtime" \
    ${create_flags[@]+"${create_flags[@]}"}
}

setup() {
  local files=("$launch/common.sh" "$launch/task.sh" "$launch/tpu_worker.sh") package=$source
  if [[ -d $source ]]; then
    # Packed once, so that a run which restarts does not pick up later edits.
    package=source.tar.gz
    files+=("$scratch/$package")
    if [[ ! -e $scratch/$package ]]; then
      perform tar -czf "$scratch/$package" --exclude=__pycache__ -C "$source" \
        pyproject.toml setup.cfg README.md LICENSE mp_jax configs data_prep || refuse "Cannot pack '$source'."
    fi
  elif [[ -f $source ]]; then
    package=${source##*/}
    files+=("$source")
  fi
  on_workers all mkdir -p "$REMOTE" &&
    tpu_vm scp "${files[@]}" "$name:$REMOTE/" --worker=all &&
    collect_reports "$scratch/reports" on_workers all bash "$REMOTE/tpu_worker.sh" install "$package"
}

# Prints nothing if there is no such TPU. Unlike `describe`, this tells that from a request that failed.
state() {
  if [[ -z $dry_run ]]; then
    tpu_vm list '--format=value(name.basename(),state)' | awk -v name="$name" '$1 == name { print $2 }'
  elif [[ -z $accelerator ]]; then
    echo READY
  fi
}

# Leaves the TPU ready and set up, with the number of its `workers` known.
prepare() {
  local state
  state=$(state) || return 1
  case $state in
    READY) ;;
    '')
      workers=''
      create || return 1
      ;;
    PREEMPTED | TERMINATED)
      [[ -n $spot ]] || refuse "$name is $state. Delete it, or give --spot to have it replaced."
      say "$name is $state. Replacing it."
      workers=''
      tpu_vm delete "$name" && create || return 1
      ;;
    STOPPED) refuse "$name is stopped. Start it with gcloud, or delete it." ;;
    *) say "$name is $state." && return 1 ;;
  esac
  [[ -z $workers ]] || return 0
  local count=2
  if [[ -z $dry_run ]]; then
    count=$(tpu_vm describe "$name" '--format=value(networkEndpoints.len())') || return 1
    ((count == 1)) || need_bucket "The workers of a pod share no disk"
  fi
  setup || return "$(overall_status "$scratch/reports" 1)"
  workers=$count
}

is_finished() {
  if [[ $workdir == gs://* ]]; then
    gcloud storage ls "$workdir/FINISHED" ${project:+"--project=$project"} >/dev/null
  elif [[ -n $workdir ]]; then
    on_workers 0 test -e "$workdir/FINISHED"
  else
    ! was_interrupted "$scratch/reports"
  fi
}

interrupt() {
  trap - TERM INT HUP
  say "Stopping. $name stays, and is billed, until you delete it."
  if [[ -n $connection ]] && stop "$launch_id"; then wait "$connection"; fi
  exit "$1"
}

# Runs mp-jax once, in the background so that a signal is handled at once.
attempt() {
  local settings=("MP_JAX=${MP_JAX:-mp-jax}") status
  ((workers == 1)) || settings+=(MP_JAX_DISTRIBUTED=auto)
  collect_reports "$scratch/reports" \
    on_workers all env "${settings[@]}" bash "$REMOTE/tpu_worker.sh" run "$launch_id" "$@" &
  connection=$!
  wait "$connection"
  status=$?
  connection=''
  return "$(overall_status "$scratch/reports" "$status")"
}

run() {
  local restarts status
  workers='' connection=''
  if [[ -n $spot ]]; then
    need_kind "--spot"
    need_bucket "A pre-empted TPU loses its disk"
  fi
  trap 'interrupt 129' HUP
  trap 'interrupt 130' INT
  trap 'interrupt 143' TERM
  for ((restarts = 0; ; restarts++)); do
    prepare && attempt "$@"
    status=$?
    if [[ -n $dry_run ]]; then
      return "$status"
    elif is_final "$status"; then
      say "Status $status is not retried. $name is billed until you delete it."
      return "$status"
    elif ((status == 0)) && is_finished; then
      say "Finished. $name is billed until you delete it."
      return 0
    fi
    if ((restarts >= max_restarts)); then
      say "Not finished after $max_restarts restarts. If $name exists, it is billed until you delete it."
      return $((status ? status : 1))
    fi
    say "Not finished (status $status). Restart $((restarts + 1)) of $max_restarts in $pause s."
    for ((second = 0; second < pause; second++)); do sleep 1; done
  done
}

case $action in
  create) create ;;
  setup) setup ;;
  run) run "$@" ;;
  stop) stop ;;
  delete) tpu_vm delete "$name" ;;
esac
