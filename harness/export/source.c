#include "export/source.h"

#include "base/file.h"
#include "machine/geometry.h"

#include <inttypes.h>
#include <string.h>

enum {
    PART_LIMIT = 1 << 20,
    LITERAL_WIDTH = 88,
    USUAL_FILL = 0x13,
};

static void add_literal(struct text *out, const char *bytes, size_t length)
{
    size_t line_start = out->length;
    text_add(out, "\"");
    for (size_t i = 0; i < length; i++) {
        unsigned char byte = bytes[i];
        if (out->length - line_start > LITERAL_WIDTH) {
            text_add(out, "\"\n     \"");
            line_start = out->length;
        }
        text_printf(out, byte < ' ' || byte > '~' || strchr("\"\\?", byte) ? "\\%03o" : "%c", byte);
    }
    text_add(out, "\"");
}

// The title may quote the kernel, and a backslash at its end would swallow the next line.
static void add_comment(struct text *out, const char *text)
{
    for (; *text; text++)
        text_append(out, *text < ' ' || *text == '\\' ? " " : text, 1);
}

static void add_introduction(const struct finding *finding, struct text *out)
{
    text_printf(out, "// %s: ", rule_name(finding->rule));
    add_comment(out, finding->title);
    text_add(out,
             "\n//\n"
             "// An xv6 user program, written by `vmfuzz export`. Save it as user/finding.c, "
             "add $U/_finding\n"
             "// to UPROGS in the Makefile, run `make qemu` and type `finding`. Its last line "
             "says REPRODUCED\n"
             "// or NOT REPRODUCED, or why it has NO VERDICT, unless the kernel has crashed by "
             "then.\n\n"
             "#include \"kernel/syscall.h\"\n\n");
}

// From the first line that starts with a comment: any before it serve only to compile it alone.
static bool add_part(const char *name, struct text *out, struct text *error)
{
    char *relative = text_format("export/%s", name), *path = resource_path(relative);
    struct text part = {0};
    bool read = file_read(path, PART_LIMIT, &part, error);
    const char *start = strstr(text_string(&part), "//");
    text_add(out, start ? start : "");
    text_free(&part);
    free(relative);
    free(path);
    return read;
}

static void add_remark(const struct witness *witness, struct text *out)
{
    if (witness->testimony == TESTIMONY_BYTE)
        text_printf(out, ",\n     .remark = \"   <- should be 0x%x\"", witness->right);
    else if (witness->testimony == TESTIMONY_BYTES)
        text_add(out, ",\n     .remark = \"   <- but the kernel read the wrong bytes\"");
    else if (witness->testimony == TESTIMONY_FILE && witness->fact.is_size)
        text_printf(out, ",\n     .remark = \"   <- its size should be 0x%lx\"",
                    witness->fact.least);
    else if (witness->testimony == TESTIMONY_FILE)
        text_printf(out, ",\n     .remark = \"   <- byte 0x%lx should be 0x%02lx\"",
                    witness->fact.offset, witness->fact.least);
    else if (witness->testimony == TESTIMONY_OUTCOME)
        text_add(out, ",\n     .remark = \"   <- wrong\"");
}

static void add_line(const struct exhibit *exhibit, const struct recording_line *line, bool is_last,
                     struct text *out)
{
    text_add(out, "    {");
    if (line->step) {
        struct text words = {0};
        trace_print_step(&exhibit->witness->trace, line->step, &words);
        text_add(out, ".text = ");
        add_literal(out, text_string(&words), words.length);
        text_add(out, ",\n     ");
        text_free(&words);
    }
    if (line->process != MAIN_PROCESS)
        text_printf(out, ".pipe = %u, .count = %" PRIu32 ", ",
                    exhibit->recording.processes.items[line->process].pipe, line->count);
    text_printf(out, ".want = %s, .action = %s", line->want, line->action);
    if (line->wide.number)
        text_printf(out, ", .number = %" PRIu64, line->wide.number);
    if (line->call)
        text_printf(out, ", .number = SYS_%s", line->call);
    text_printf(out, ",\n     .arguments = {%#" PRIx64 ", %#" PRIx64 ", %#" PRIx64 "}",
                line->arguments[0], line->arguments[1], line->arguments[2]);
    if (line->value)
        text_printf(out, ", .value = %#" PRIx32, line->value);
    if (line->head.bytes || line->file_size) {
        text_printf(out, ", .file_size = %d, .head_size = %zu, .head =\n     ", line->file_size,
                    line->head.length);
        add_literal(out, text_string(&line->head), line->head.length);
    }
    if (is_last)
        add_remark(exhibit->witness, out);
    text_add(out, "},\n");
}

// A load from the text must find there what it found in the trace.
static unsigned text_fill(const struct recording *recording)
{
    const struct recording_line *last = &recording->lines.items[recording->lines.count - 1];
    return strcmp(last->want, "OTHER_BYTE") == 0 && last->touched < FRAME_SIZE ? last->value
                                                                               : USUAL_FILL;
}

static void add_steps(const struct exhibit *exhibit, struct text *out)
{
    const struct recording *recording = &exhibit->recording;
    const struct recording_line *last = NULL;
    enum testimony testimony = exhibit->witness->testimony;
    text_printf(out,
                "\nstatic const enum evidence evidence = %s;\n#define CODE_START %#" PRIx64
                "\n#define TEXT_FILL %#x\n",
                testimony == TESTIMONY_CRASH  ? "BY_CRASH"
                : testimony == TESTIMONY_LEAK ? "BY_LEAK"
                                              : "BY_RESULTS",
                exhibit->layout.code_start, text_fill(recording));
    text_add(out, "\n// Of the files that steps map. Their bytes count up, and leave out "
                  "0.\nstatic const long file_sizes[] = {");
    for (unsigned file = 0; file < FILE_NAMES; file++)
        text_printf(out, "%#lx, ", recording->uses_file[file] ? file_first_size(file) : 0);
    text_add(out, "}, first_bytes[] = {");
    for (unsigned file = 0; file < FILE_NAMES; file++)
        text_printf(out, "%#x, ", file_first_byte(file, 0));
    text_add(out, "};\n");
    text_add(out, "\nstatic const char exec_arguments[] = ");
    add_literal(out, text_string(&exhibit->layout.exec_arguments),
                exhibit->layout.exec_arguments.length);
    text_add(out, ";\n\nstatic const struct step steps[] = {\n");
    VECTOR_EACH(line, &recording->lines)
        last = line->step ? line : last;
    VECTOR_EACH(line, &recording->lines)
        add_line(exhibit, line, line == last, out);
    text_add(out, "};\n\n");
}

bool source_write(const struct exhibit *exhibit, struct text *out, struct text *error)
{
    add_introduction(exhibit->finding, out);
    if (!add_part("step.h", out, error))
        return false;
    text_add(out, "\n");
    if (!add_part("layout.h", out, error))
        return false;
    add_steps(exhibit, out);
    return add_part("program.c", out, error);
}
