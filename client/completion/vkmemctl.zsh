#compdef vkmemctl
# Zsh completion for vkmemctl. Commands, options and choices are read from --help.

local program=${~words[1]} curcontext=$curcontext state state_descr line help
local -a specs subcommands match mbegin mend
local -A opt_args

# Offers what `top --json` has: $1 describes it, and the group in the pattern $2 picks it out.
_vkmemctl_from_top() {
    local -a found expl
    found=($($program top --json 2>/dev/null | grep -oE $2 | sed -E "s/$2/\\1/"))
    _wanted values expl $1 compadd -a found
}

_vkmemctl_gpus() { _vkmemctl_from_top GPU '"id":([0-9]+)' }
_vkmemctl_pids() { _vkmemctl_from_top 'process id' '"pid":([0-9]+)' }
_vkmemctl_names() { _vkmemctl_from_top name '"name":"([A-Za-z0-9_.+-]+)","command"' }
_vkmemctl_processes() { _vkmemctl_pids; _vkmemctl_names }

# Sets `help`, and `specs` to the options that it lists. Takes a command's name, or nothing.
_vkmemctl_read_help() {
    local entry action placeholder prefix text
    local -a names
    help=$($program help $1 2>/dev/null) || return
    specs=()
    for entry in ${(f)help}; do
        [[ $entry =~ '^ +((-.), )?(--[a-z-]+)( ([^ ]+))? *(.*)' ]] || continue
        names=($match[3] $match[2]) placeholder=$match[5] text=${match[6]//(#m)[][:]/\\$MATCH}
        case $placeholder in
        FILE | ADDRESS) action=_files ;;
        NAME) action=_vkmemctl_names ;;
        PROCESS) action=_vkmemctl_processes ;;
        GPU) action=_vkmemctl_gpus ;;
        USER) action=_users ;;
        TIME) action='(10m 1h today yesterday)' ;;
        *)
            action=' '
            if [[ $placeholder == [A-Z]## &&
                ${help//$'\n'/ } =~ " $placeholder is (([a-z_-]+, )*[a-z_-]+) or ([a-z_-]+)\\." ]]; then
                action="(${match[1]//,} $match[3])"
            fi
            ;;
        esac
        [[ -z $placeholder ]] || names[1]+='='
        # An option with a value may be a list, and so come again.
        [[ -z $placeholder ]] && prefix="($names)" || prefix='*'
        specs+=($prefix${^names}"[$text]${placeholder:+:${(L)placeholder//:/\\:}:$action}")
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
    diff) specs+=('1:old report:_files' '2:new report:_files') ;;
    objects | resources | addr | attach) specs+=('1:process:_vkmemctl_processes') ;;
    android) specs+=('1:format:(gpumem dmabuf memtrack)' '2:process:_vkmemctl_processes') ;;
    run) specs=(-A '-*' $specs '*::: :{ _normal }') ;;
    esac
    _arguments -S $specs
    ;;
esac
