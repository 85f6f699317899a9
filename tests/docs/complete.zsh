#!/bin/zsh -f
# complete.zsh LINE: types LINE and a tab into a real zsh, and prints each word that it offers.
zmodload zsh/zpty
mkdir -p $HOME/zsh
cp ${0:A:h}/../../client/completion/vkmemctl.zsh $HOME/zsh/_vkmemctl
: >$HOME/zsh/offers

# Every offer goes through compadd. Calls with -O, -A or -D only filter.
cat >$HOME/zsh/.zshrc <<'END'
fpath=($ZDOTDIR $fpath)
autoload -U compinit && compinit -u -C
compadd() {
    local -a offers
    if [[ ${@[1,(i)(-|--)]} != *-[OAD]\ * ]]; then
        builtin compadd -O offers "$@"
        print -rl -- $offers >>$ZDOTDIR/offers
    fi
    builtin compadd "$@"
}
finish() { exit }
comppostfuncs=(finish)
PS1=ready
END
export ZDOTDIR=$HOME/zsh TERM=xterm
zpty shell zsh -d -i
zpty -r shell screen '*ready*'
zpty -w -n shell $1$'\t'
zpty -r shell >/dev/null
cat $HOME/zsh/offers
