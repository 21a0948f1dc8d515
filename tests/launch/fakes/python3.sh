# Stands in for `pip install --target FOLDER uv`. Anything else goes to the real Python.
[[ "$1 $2" == "-m pip" ]] || exec "$PYTHON" "$@"
record pip "$@"
while [[ $1 != --target ]]; do shift; done
mkdir -p "$2/bin" && cp "$FAKE/bin/uv" "$2/bin/uv"
