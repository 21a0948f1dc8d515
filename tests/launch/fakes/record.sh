# record NAME ARGUMENT...: appends one call to a fake's record.
exec 8>>"$FAKE/calls/$1"
flock 8
printf '%s\0' "${@:2}" >&8
printf '\036' >&8
