# Completions of vtsandbox for bash.

_vtsandbox() {
  # Bash splits words at = and :, so join the pieces that touch. starts has the first piece of each word.
  local line=${COMP_LINE:0:COMP_POINT} words=() starts=() piece i
  for ((i = 0; i <= COMP_CWORD; i++)); do
    if ((i == 0)) || [[ $line == [[:space:]]* ]]; then
      line=${line#"${line%%[![:space:]]*}"}
      words+=("") starts+=("$i")
    fi
    piece=${COMP_WORDS[i]}
    ((i < COMP_CWORD)) || piece=$line
    words[-1]+=$piece
    line=${line:${#piece}}
  done

  local answer source skip
  mapfile -t answer < <("${1/#\~\//$HOME/}" __complete "${words[@]:1}" 2>/dev/null)
  read -r source skip <<<"${answer[0]-}"
  COMPREPLY=()
  case $source in
  words)
    answer=("${answer[@]:1}")
    COMPREPLY=("${answer[@]%%$'\t'*}")
    ;;
  files) compopt -o default ;;
  folders) compopt -o dirnames ;;
  program)
    if declare -F _comp_command_offset >/dev/null; then
      _comp_command_offset "${starts[skip + 1]}"
    elif declare -F _command_offset >/dev/null; then
      _command_offset "${starts[skip + 1]}"
    elif ((skip + 2 == ${#words[@]})); then
      compopt -o filenames
      mapfile -t COMPREPLY < <(compgen -c -- "$2")
    else
      compopt -o default
    fi
    ;;
  esac
}

complete -F _vtsandbox vtsandbox
