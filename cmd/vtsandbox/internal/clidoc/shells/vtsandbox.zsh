#compdef vtsandbox
# Completions of vtsandbox for zsh.

_vtsandbox() {
  local -a answer candidates
  answer=("${(@f)$(${(Q)${words[1]/#\~\//$HOME/}} __complete "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  local source=${answer[1]% *} skip=${answer[1]#* }
  if [[ $source == program ]]; then
    shift $((skip + 1)) words
    ((CURRENT -= skip + 1))
    _normal
    return
  fi
  ((skip)) && compset -p $skip
  case $source in
  files) _files ;;
  folders) _files -/ ;;
  words)
    candidates=(${${${answer[2,-1]//:/\\:}%$'\t'}/$'\t'/:})
    _describe vtsandbox candidates
    ;;
  esac
}

# The file is either loaded from $fpath, as the body of the function, or sourced.
if [[ $funcstack[1] == _vtsandbox ]]; then
  _vtsandbox "$@"
else
  compdef _vtsandbox vtsandbox
fi
