# A key is a file that holds its passphrase.
case "${*:1:$#-1}" in
  -lf) [[ -e $2 ]] && echo "3072 SHA256:gcloud me (RSA)" ;;
  "-y -P  -f") [[ -e $5 && ! -s $5 ]] ;;
  *) exit 64 ;;
esac
