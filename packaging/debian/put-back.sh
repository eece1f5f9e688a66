put_back() {
    for file in @CONFFILES@; do
        if [ -e "$file.takeover" ] || [ -L "$file.takeover" ]; then
            mv -f "$file.takeover" "$file"
        fi
    done
}
