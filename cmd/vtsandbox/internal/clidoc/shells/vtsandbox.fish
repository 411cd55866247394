# Completions of vtsandbox for fish.

function __vtsandbox_complete
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    set -l program (string replace -r '^~/' "$HOME/" -- $words[1])
    command -q $program; or return
    set -l answer ($program __complete $words[2..] "$typed" 2>/dev/null); or return
    echo $answer[1] | read -l source skip
    if test $source = program
        set -e words[1..(math $skip + 1)]
        complete -C (string join ' ' -- (string escape -- $words) "$typed")
        return
    end
    set -l flag (string sub -l $skip -- "$typed")
    set -l value (string sub -s (math $skip + 1) -- "$typed")
    set -l found
    switch $source
        case words
            set found $answer[2..]
        case files
            # A command that has no completions gets those of file names.
            set found (complete -C "__vtsandbox_none $value")
        case folders
            set found (complete -C "__vtsandbox_none $value" | string match -- '*/')
    end
    string join \n -- "$flag"$found
end

complete -c vtsandbox -f -a '(__vtsandbox_complete)'
