# bash completion for mandos, mandos-ctl and mandos-monitor

_mandos() {
    local cur prev words cword name tool=()
    _init_completion || return
    [[ ${1##*/} == mandos && $cword -gt 1 && ${words[1]} == @(ctl|monitor) ]] && tool=("${words[1]}")

    case $prev in
    --configdir | --statedir) _filedir -d; return ;;
    --secret | -s) _filedir; return ;;
    --interface) _available_interfaces; return ;;
    --debuglevel) COMPREPLY=($(compgen -W 'CRITICAL ERROR WARNING INFO DEBUG' -- "$cur")); return ;;
    esac

    if [[ $cur == -* ]]; then
        COMPREPLY=($(compgen -W "$("$1" "${tool[@]}" --help | grep -o -- '--[a-z][a-z0-9-]*')" -- "$cur"))
    elif [[ ${1##*/} == mandos-ctl || ${tool[*]} == ctl ]]; then
        # A name can be any text, so it is never handed to compgen, which would expand it.
        while IFS= read -r name; do
            printf -v name %q "$name"
            [[ $name == "$cur"* ]] && COMPREPLY+=("$name")
        done < <("$1" "${tool[@]}" 2>/dev/null | sed -nE '2,$s/ +(Yes|No) +[0-9T]+:[0-9:]+ +[^ ]* *$//p')
    elif [[ ${1##*/} == mandos && $cword -eq 1 ]]; then
        COMPREPLY=($(compgen -W 'ctl monitor' -- "$cur"))
    fi
} &&
    complete -F _mandos mandos mandos-ctl mandos-monitor
