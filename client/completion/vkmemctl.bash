# Bash completion for vkmemctl. Commands, options and choices are read from --help.

# The values of the JSON field $1 in top.
_vkmemctl_numbers() {
    "$program" top --json 2>/dev/null | grep -oE "\"$1\":[0-9]+" | cut -d: -f2
}

# Programs choose their own names, so only those that mean nothing to a shell are offered.
_vkmemctl_names() {
    "$program" top --json 2>/dev/null | grep -oE '"name":"[A-Za-z0-9_.+-]+","command"' |
        cut -d'"' -f4
}

# The words that a placeholder, such as COLUMN, stands for. $2 is the text of --help.
_vkmemctl_values() {
    case $1 in
    GPU) _vkmemctl_numbers id ;;
    NAME) _vkmemctl_names ;;
    PROCESS) _vkmemctl_numbers pid && _vkmemctl_names ;;
    USER) compgen -u ;;
    TIME) echo 10m 1h today yesterday ;;
    *) tr '\n' ' ' <<<"$2" | sed -nE "s/.* $1 is (([a-z_-]+, )*[a-z_-]+) or ([a-z_-]+)\..*/\1 \3/p" |
        tr -d , ;;
    esac
}

# The placeholder of an option's value, if it takes one. $2 is the text of --help.
_vkmemctl_placeholder() {
    [[ $1 =~ ^--?[a-z][a-z-]*$ ]] &&
        sed -nE "s/^ +($1, --[a-z-]+|(-., )?$1) ([^ ]+).*/\3/p" <<<"$2"
}

_vkmemctl() {
    local program=${1/#\~\//$HOME/} current=$2 command='' placeholder='' operands=0 rest=0
    local help words='' word i
    help=$("$program" --help 2>/dev/null) || return

    for ((i = 1; i < COMP_CWORD; i++)); do
        word=${COMP_WORDS[i]}
        if [[ $word == = ]]; then
            continue
        elif [[ $placeholder ]]; then
            placeholder=
        elif [[ $command == run && $word == -- ]]; then
            rest=$((i + 1)) && break
        elif [[ $word == -* ]]; then
            placeholder=$(_vkmemctl_placeholder "$word" "$help")
        elif [[ ! $command ]]; then
            command=$word
            help=$("$program" help "$command" 2>/dev/null) || return
        elif [[ $command == run ]]; then
            rest=$i && break
        else
            ((++operands))
        fi
    done
    [[ $command != run || $rest != 0 || $placeholder || $current == -* ]] || rest=$COMP_CWORD

    COMPREPLY=()
    if ((rest)); then
        _command_offset "$rest"
        return
    elif [[ $placeholder == FILE || $placeholder == ADDRESS ]]; then
        compopt -o default 2>/dev/null
        return
    elif [[ $placeholder ]]; then
        words=$(_vkmemctl_values "$placeholder" "$help")
    elif [[ $current == -* ]]; then
        words=$(sed -nE 's/^ +(-., )?(--[a-z-]+).*/\2/p' <<<"$help")
    else
        case $command:$operands in
        :0) words=$(sed -nE '/^Commands:/,/^$/s/^  ([a-z]+) .*/\1/p' <<<"$help") ;;
        android:0) words='gpumem dmabuf memtrack' ;;
        diff:*) compopt -o default 2>/dev/null ;;
        objects:0 | resources:0 | addr:0 | attach:0 | android:1) words=$(_vkmemctl_values PROCESS) ;;
        esac
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -F _vkmemctl vkmemctl
