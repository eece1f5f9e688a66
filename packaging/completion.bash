# bash completion for mandos, mandos-ctl and mandos-monitor

# A name can be any text, so it is never handed to compgen, which would expand it.
_mandos_names() {
    local name
    while IFS= read -r name; do
        printf -v name %q "$name"
        [[ $name == "$cur"* ]] && COMPREPLY+=("$name")
    done
}

_mandos() {
    local cur prev words cword tool=()
    _init_completion || return
    [[ ${1##*/} == mandos && $cword -gt 1 && ${words[1]} == @(ctl|monitor|status|log|console) ]] && tool=("${words[1]}")

    case $prev in
    --configdir | --statedir) _filedir -d; return ;;
    --secret | -s | --tls-cert | --tls-key) _filedir; return ;;
    --interface) _available_interfaces; return ;;
    --debuglevel) COMPREPLY=($(compgen -W 'CRITICAL ERROR WARNING NOTICE INFO DEBUG' -- "$cur")); return ;;
    --only) COMPREPLY=($(compgen -W 'enabled disabled timed-out failing asking overridden' -- "$cur")); return ;;
    --unset)
        COMPREPLY=($(compgen -W 'all host checker timeout extended_timeout interval approval_delay
            approval_duration approved_by_default secret enabled' -- "$cur"))
        return
        ;;
    --forget)
        _mandos_names < <("$1" "${tool[@]}" --remembered 2>/dev/null | sed -nE '2,$s/ +[0-9A-F]{64} .*//p')
        return
        ;;
    --role) COMPREPLY=($(compgen -W 'viewer operator' -- "$cur")); return ;;
    --from | --since | --listen | --url | --expires) return ;;
    esac

    if [[ $cur == -* ]]; then
        [[ ${tool[*]} == console && ${words[2]} == @(invite|token|users|revoke) ]] && tool+=("${words[2]}")
        COMPREPLY=($(compgen -W "$("$1" "${tool[@]}" --help | grep -o -- '--[a-z][a-z0-9-]*')" -- "$cur"))
    elif [[ ${1##*/} == mandos-ctl || ${tool[*]} == @(ctl|log) ]]; then
        _mandos_names < <("$1" ${tool:+ctl} 2>/dev/null | sed -nE '2,$s/ +(Yes|No) +[0-9T]+:[0-9:]+ +[^ ]* *$//p')
    elif [[ ${1##*/} == mandos && $cword -eq 1 ]]; then
        COMPREPLY=($(compgen -W 'ctl monitor status log console' -- "$cur"))
    elif [[ ${tool[*]} == console && $cword -eq 2 ]]; then
        COMPREPLY=($(compgen -W 'invite token users revoke' -- "$cur"))
    fi
} &&
    complete -F _mandos mandos mandos-ctl mandos-monitor
