# shellcheck shell=bash
# Completion for qolsr and qolsrd. Commands, options and keys come from the programs' own help.

# Offers the lines of standard input that start with the word so far. Unlike compgen -W this
# expands nothing, which matters for names that came from the network.
_qolsr_offer() {
    local line
    while IFS= read -r line; do
        [[ $line == "$cur"* ]] && COMPREPLY+=("$line")
    done
    return 0
}

_qolsr_commands() {
    "$qolsr" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\).*/\1/p'
}

_qolsr_options() {
    grep -oE -- '(^|[[ ])--?[a-z][a-z-]*' | tr -d '[ ' | sort -u
}

_qolsr_interfaces() {
    sed -n 's/^ *\([^ :]*\):.*/\1/p' /proc/net/dev
}

_qolsr_keys() {
    local key interface
    "$qolsr" settings | sed -n 's/^\([a-z][^ ]*\) = .*/\1/p' | while read -r key; do
        if [[ $key == *.NAME.* ]]; then
            for interface in $(_qolsr_interfaces); do echo "${key/NAME/$interface}"; done
        else
            echo "$key"
        fi
    done
}

# The values of a key that has a choice of them.
_qolsr_values() {
    local key=${1/#interfaces.*./interfaces.NAME.}
    "$qolsr" settings | awk -v key="$key" '/^[a-z]/ { found = $1 == key } found && $1 == "Takes"' |
        grep -oE '"[^"]+"|\<(true|false)\>' | tr -d '"'
}

_qolsr_nodes() {
    "$qolsr" "${run_dir[@]}" --json names 2>/dev/null | sed -n 's/^ *"name": "\([a-z0-9-]*\)",*$/\1/p'
}

_qolsr_assignment() {
    if [[ $cur == *=* ]]; then
        local key=${cur%%=*} cur=${cur#*=}
        _qolsr_offer < <(_qolsr_values "$key")
    else
        _qolsr_offer < <(_qolsr_keys | sed 's/$/=/')
        compopt -o nospace 2>/dev/null
    fi
}

# Completes the value of the option before the cursor; fails if that takes none that we know.
_qolsr_option_value() {
    case $prev in
    -r | --run-dir) _filedir -d ;;
    -i | --monitor) _qolsr_offer < <(_qolsr_interfaces) ;;
    -o | --option) _qolsr_assignment ;;
    --wire) _qolsr_offer < <(_qolsr_values wire) ;;
    --source) _qolsr_offer < <(_qolsr_values interfaces.NAME.probe) ;;
    *) return 1 ;;
    esac
    return 0
}

# The arguments are the command, and the words between it and the cursor.
_qolsr_argument() {
    case $#:$1:${2-} in
    1:help:) _qolsr_offer < <(_qolsr_commands) ;;
    1:get: | 1:set:) _qolsr_offer < <(_qolsr_keys) ;;
    2:set:*) _qolsr_offer < <(_qolsr_values "$2") ;;
    1:flow:) _qolsr_offer < <("$qolsr" help flow | sed -n 's/.*\] flow \([a-z]*\).*/\1/p') ;;
    1:routes: | 2:flow:add) _qolsr_offer < <(_qolsr_nodes) ;;
    *) "$qolsr" help "$1" 2>/dev/null | grep -qE 'FILE|PATH|TOPOLOGY' && _filedir ;;
    esac
}

_qolsr() {
    local cur prev words cword qolsr=$1 run_dir=() given=() i
    _init_completion -n = || return
    _qolsr_option_value && return

    for ((i = 1; i < cword; i++)); do
        case ${words[i]} in
        -r | --run-dir) run_dir=(-r "${words[++i]}") ;;
        --json) ;;
        *) given+=("${words[i]}") ;;
        esac
    done
    if [[ $cur == -* ]]; then
        _qolsr_offer < <("$qolsr" help "${given[@]:0:1}" 2>/dev/null | _qolsr_options)
    elif ((${#given[@]})); then
        _qolsr_argument "${given[@]}"
    else
        _qolsr_offer < <(_qolsr_commands)
    fi
}

_qolsrd() {
    local cur prev words cword qolsr=qolsr
    _init_completion -n = || return
    if [[ $prev == -c ]]; then
        _filedir
    else
        _qolsr_option_value || _qolsr_offer < <("$1" --help 2>/dev/null | _qolsr_options)
    fi
}

complete -F _qolsr qolsr
complete -F _qolsrd qolsrd
