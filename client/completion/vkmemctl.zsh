#compdef vkmemctl
# Zsh completion for vkmemctl. Commands, options and choices are read from --help.

local program=${~words[1]} curcontext=$curcontext state state_descr line help
local -a specs subcommands match mbegin mend
local -A opt_args

_vkmemctl_pids() {
    local -a pids expl
    pids=($($program top --json 2>/dev/null | grep -oE '"pid": ?[0-9]+' | tr -dc '0-9\n'))
    _wanted processes expl 'process with a Vulkan device' compadd -a pids
}

# Sets `help`, and `specs` to the options that it lists. Takes a command's name, or nothing.
_vkmemctl_read_help() {
    local entry action placeholder text
    local -a names
    help=$($program help $1 2>/dev/null) || return
    specs=()
    for entry in ${(f)help}; do
        [[ $entry =~ '^ +((-.), )?(--[a-z-]+)( ([^ ]+))? *(.*)' ]] || continue
        names=($match[3] $match[2]) placeholder=$match[5] text=${match[6]//(#m)[][:]/\\$MATCH}
        case $placeholder in
        FILE | ADDRESS) action=_files ;;
        PID) action=_vkmemctl_pids ;;
        USER) action=_users ;;
        TIME) action='(10m 1h today yesterday)' ;;
        *)
            action=' '
            if [[ $placeholder == [A-Z]## &&
                ${help//$'\n'/ } =~ " $placeholder is (([a-z]+, )*[a-z]+) or ([a-z]+)\\." ]]; then
                action="(${match[1]//,} $match[3])"
            fi
            ;;
        esac
        [[ -z $placeholder ]] || names[1]+='='
        specs+=("($names[1]:s/=// $names[2])"${^names}"[$text]${placeholder:+:${(L)placeholder//:/\\:}:$action}")
    done
}

_vkmemctl_read_help || return
_arguments -C $specs '1: :->command' '*:: :->arguments' && return

case $state in
command)
    subcommands=(${(f)"$(sed -nE '/^Commands:/,/^$/s/^  ([a-z]+) +/\1:/p' <<<$help)"})
    _describe command subcommands
    ;;
arguments)
    curcontext=${curcontext%:*:*}:vkmemctl-$words[1]:
    _vkmemctl_read_help $words[1] || return
    case $words[1] in
    objects | addr) specs+=('1:pid:_vkmemctl_pids') ;;
    android) specs+=('1:format:(gpumem dmabuf memtrack)' '2:pid:_vkmemctl_pids') ;;
    run) specs=(-A '-*' $specs '*::: :{ _normal }') ;;
    esac
    _arguments -S $specs
    ;;
esac
