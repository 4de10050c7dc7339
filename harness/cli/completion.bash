# shellcheck shell=bash
# Bash completion for vmfuzz. It reads --help, so it knows what the installed command knows.

_vmfuzz() {
    local program=${1/#\~/$HOME} current=$2 previous=$3 command=${COMP_WORDS[1]} words="" help
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        words="--help --version $("$program" --help | sed -n '/^commands:/,/^$/s/^  \([a-z]*\).*/\1/p')"
    elif help=$("$program" "$command" --help 2>/dev/null); then
        if [[ $previous == --+([a-z-]) ]]; then
            words=$(sed -n "s/^  $previous \([^ ]*|[^ ]*\).*/\1/p" <<<"$help" | tr '|' ' ')
        fi
        if [[ -z $words && $current == -* ]]; then
            words="--help $(sed -n 's/^  \(--[a-z-]*\).*/\1/p' <<<"$help")"
        fi
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

# With no word to offer, bash completes file names.
complete -o default -F _vmfuzz vmfuzz
