#!/bin/bash
# complete.bash LINE: prints what bash offers for the last word of LINE, one word on each line.
# shellcheck source=/dev/null
. /usr/share/bash-completion/bash_completion
# shellcheck source=client/completion/vkmemctl.bash
. "$(dirname "$0")/../../client/completion/vkmemctl.bash"

COMP_LINE=$1 COMP_POINT=${#1}
read -ra COMP_WORDS <<<"$1"
[[ $1 != *' ' ]] || COMP_WORDS+=('')
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
_vkmemctl "${COMP_WORDS[0]}" "${COMP_WORDS[-1]}" 2>/dev/null
printf '%s\n' "${COMPREPLY[@]}"
