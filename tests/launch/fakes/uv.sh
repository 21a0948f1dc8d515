record uv "$@"
