# Turns the Markdown of docs/ into a man page:
#
#   awk -v page=qolsr.1 -v version=0.1.0 -f scripts/man.awk docs/man/qolsr.1.md
#
# The line "@include FILE" stands for that page without its title, and "@include FILE HEADING" for
# one of its "##" sections. A table becomes a list, since few would fit in 80 columns.

BEGIN {
    section = substr(page, length(page))
    name = toupper(substr(page, 1, length(page) - 2))
    printf ".TH %s %s \"\" \"qolsr %s\"\n.nr HY 0\n.nh\n.ad l\n", name, section, version
}

$1 == "@include" {
    heading = $0
    sub(/^@include +[^ ]+ */, "", heading)
    include_page($2, heading)
    next
}

{ convert($0) }

function include_page(file, heading,    line, wanted, found) {
    wanted = heading == ""
    while ((getline line < file) > 0) {
        if (heading != "" && !in_code && line ~ /^## /)
            wanted = plain(substr(line, 4)) == heading
        if (wanted && (in_code || line !~ /^# /))
            convert(line)
        found += wanted
    }
    close(file)
    if (!found) {
        print FILENAME ": cannot include " file " " heading > "/dev/stderr"
        exit 1
    }
}

function plain(text) {
    gsub(/`/, "", text)
    return text
}

function escape(text,    out, c, i) {
    for (i = 1; i <= length(text); i++) {
        c = substr(text, i, 1)
        out = out (c == "\\" ? "\\e" : c == "-" ? "\\-" : c == "'" ? "\\(aq" : c == "\"" ? "\\(dq" : c)
    }
    return out ~ /^\./ ? "\\&" out : out
}

# A link keeps its text, and the name of a page that it leads to.
function unlink(text,    link, label, target) {
    while (match(text, /\[[^][]*\]\([^)]*\)/)) {
        link = substr(text, RSTART, RLENGTH)
        label = substr(link, 2, index(link, "](") - 2)
        target = substr(link, length(label) + 4, RLENGTH - length(label) - 4)
        text = substr(text, 1, RSTART - 1) label "\001" substr(text, RSTART + RLENGTH)
        sub(/#.*/, "", target)
        sub(/\001/, target ~ /\.md$/ && target != label ? " (" target ")" : "", text)
    }
    return text
}

# Code and strong text are both bold, and may run over the end of a line.
function inline(text) {
    text = escape(unlink(text))
    while (match(text, /`|\*\*/)) {
        bold = !bold
        text = substr(text, 1, RSTART - 1) (bold ? "\\fB" : "\\fR") substr(text, RSTART + RLENGTH)
    }
    return text
}

function split_row(line, cells,    count, i) {
    gsub(/\\\|/, "\002", line)
    gsub(/^\| *| *\|$/, "", line)
    count = split(line, cells, / *\| */)
    for (i = 1; i <= count; i++)
        gsub(/\002/, "|", cells[i])
    return count
}

# The first cell is the tag. The description comes next, then the other cells with their headings.
function table_row(line,    cells, main, i) {
    if (!columns) {
        columns = split_row(line, headings)
        return
    }
    if (line ~ /^[-|: ]*$/)
        return
    split_row(line, cells)
    for (i = 2; i <= columns; i++)
        if (columns == 2 || headings[i] ~ /^(Meaning|Does)$/)
            main = i
    print ".TP\n" inline(cells[1])
    if (main)
        print inline(cells[main])
    for (i = 2; i <= columns; i++)
        if (i != main && cells[i] != "")
            print (main || i > 2 ? ".br\n" : "") inline(headings[i] ": " cells[i])
}

function convert(line) {
    if (line ~ /^ *```/ || (in_code == "indented" && line !~ /^    /)) {
        print in_code ? ".EE\n.RE" : ".PP\n.RS 4\n.EX"
        in_code = in_code ? "" : "fenced"
        gap = 1
    } else if (in_code) {
        print escape(in_code == "indented" ? substr(line, 5) : line)
    } else if (gap && line ~ /^    /) {
        print ".PP\n.RS 4\n.EX\n" escape(substr(line, 5))
        in_code = "indented"
    } else if (line == "" || line ~ /^!\[/) {
        gap = 1
        columns = 0
    } else {
        text_line(line)
        gap = 0
    }
}

function text_line(line) {
    if (sub(/^## /, "", line)) {
        print ".SH " escape(toupper(plain(line)))
    } else if (sub(/^###+ /, "", line)) {
        print ".SS " escape(plain(line))
    } else if (line ~ /^\|/) {
        table_row(line)
    } else if (sub(/^- /, "", line)) {
        print ".IP \\(bu 2\n" inline(line)
    } else if (match(line, /^[0-9]+\. /) && (gap || in_list)) {
        print ".IP " substr(line, 1, RLENGTH) "4"
        print inline(substr(line, index(line, " ") + 1))
        in_list = 1
    } else {
        if (gap) {
            print ".PP"
            in_list = 0
        }
        sub(/^ +/, "", line)
        print inline(line)
    }
}
