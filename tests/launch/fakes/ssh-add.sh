# The agent's socket is a file that lists its keys.
[[ $* == -l ]] || exit 64
[[ -n ${SSH_AUTH_SOCK:-} ]] || exit 2
grep . "$SSH_AUTH_SOCK"
