#include "report/provenance.h"

#include "base/file.h"
#include "report/escape.h"
#include "trace/decode.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#define KERNEL_COMMENT "# kernel: "
#define RUN_COMMENT "# run: "
#define BINDING_COMMENT "# binding: "
#define BUILT_IN "the built-in core"

const char *choice_name(const char *folder)
{
    return folder ? folder : BUILT_IN;
}

static void print_flag(const char *name, const char *value, struct text *out)
{
    if (!value)
        return;
    text_printf(out, " --%s ", name);
    escape_shell(out, value);
}

void choice_print_flags(const struct kernel_choice *choice, struct text *out)
{
    print_flag("kernel", choice->folder, out);
    print_flag("run", choice->command, out);
    print_flag("binding", choice->binding, out);
    print_flag("backend", choice->backend ? backend_name(choice->backend) : NULL, out);
}

// In ASCII, which survives any editor and any change of encoding.
static void print_comment(const char *start, const char *value, struct text *out)
{
    text_add(out, start);
    for (const unsigned char *next = (const unsigned char *)value; *next; next++) {
        bool plain = (*next > ' ' && *next <= '~' && *next != '\\') || (*next == ' ' && next[1]);
        text_printf(out, plain ? "%c" : "\\x%02x", *next);
    }
    text_add(out, "\n");
}

void provenance_print(const struct kernel_choice *choice, struct text *out)
{
    char *absolute = choice->folder ? realpath(choice->folder, NULL) : NULL;
    print_comment(KERNEL_COMMENT, choice_name(absolute ? absolute : choice->folder), out);
    if (choice->command)
        print_comment(RUN_COMMENT, choice->command, out);
    char *binding = choice->binding ? realpath(choice->binding, NULL) : NULL;
    if (binding)
        print_comment(BINDING_COMMENT, binding, out);
    free(binding);
    free(absolute);
}

// What follows `start`, or NULL if the line begins otherwise.
static const char *after(const char *line, const char *start)
{
    return line && strncmp(line, start, strlen(start)) == 0 ? line + strlen(start) : NULL;
}

static void read_finding(struct provenance *provenance, const char *line)
{
    for (enum rule rule = 0; rule < RULE_COUNT; rule++) {
        const char *function = after(after(after(line, "# "), rule_name(rule)), " in ");
        const char *end = function ? strstr(function, ": ") : NULL;
        if (!end)
            continue;
        provenance->is_finding = true;
        provenance->is_suspected = strcmp(end, ": " PROVENANCE_SUSPECTED) == 0;
        provenance->rule = rule;
        snprintf(provenance->function, sizeof provenance->function, "%.*s", (int)(end - function),
                 function);
    }
}

static void read_comment(struct provenance *provenance, const char *line)
{
    const char *kernel = after(line, KERNEL_COMMENT), *command = after(line, RUN_COMMENT);
    if (kernel && !provenance->names_kernel && (*kernel == '/' || strcmp(kernel, BUILT_IN) == 0)) {
        provenance->names_kernel = true;
        provenance->folder = *kernel == '/' ? escape_undo(kernel) : NULL;
    } else if (command && !provenance->command) {
        provenance->command = escape_undo(command);
    } else if (after(line, BINDING_COMMENT) && !provenance->binding) {
        provenance->binding = escape_undo(after(line, BINDING_COMMENT));
    } else if (*line == '#') {
        read_finding(provenance, line);
    }
}

void provenance_read(struct provenance *provenance, const char *path)
{
    struct text bytes = {0}, lines = {0}, ignored = {0};
    struct stat status;
    *provenance = (struct provenance){0};
    // The trace has been read already, and a pipe would now be empty or wait for ever.
    if (stat(path, &status) == 0 && S_ISREG(status.st_mode))
        file_read(path, TRACE_SIZE_LIMIT, &bytes, &ignored);
    decode_lines(bytes.bytes, bytes.length, &lines);
    for (char *rest = lines.bytes; rest;) {
        char *line = strsep(&rest, "\n");
        for (char *end = line + strlen(line); end > line && strchr(" \t", end[-1]);)
            *--end = '\0';
        read_comment(provenance, line + strspn(line, " \t"));
    }
    provenance->names_kernel &= provenance->is_finding;
    text_free(&bytes);
    text_free(&lines);
    text_free(&ignored);
}

void provenance_free(struct provenance *provenance)
{
    free(provenance->folder);
    free(provenance->command);
    free(provenance->binding);
    *provenance = (struct provenance){0};
}

bool provenance_is_other(const struct provenance *provenance, const struct kernel_choice *choice)
{
    struct stat named, chosen;
    if (!provenance->names_kernel)
        return false;
    if (!provenance->folder || !choice->folder)
        return provenance->folder || choice->folder;
    return stat(provenance->folder, &named) == 0 && stat(choice->folder, &chosen) == 0 &&
           (named.st_dev != chosen.st_dev || named.st_ino != chosen.st_ino);
}

void provenance_explain(const struct provenance *provenance, const struct kernel_choice *choice,
                        const char *path, const char *verb, const char *rest, struct text *out)
{
    bool gone = provenance->folder && !file_is_folder(provenance->folder);
    escape_line(out, path);
    text_add(out, " is a finding of ");
    escape_line(out, choice_name(provenance->folder));
    text_add(out, ", so ");
    escape_line(out, choice_name(choice->folder));
    text_printf(out, " cannot tell whether it is fixed. %s:\n",
                gone ? "That folder is not here; say where the tree is now" : "Run");
    escape_shell(out, program_invocation_name);
    text_printf(out, " %s", verb);
    choice_print_flags(&(struct kernel_choice){.folder = gone ? "DIR" : provenance->folder,
                                               .command = provenance->command,
                                               .binding = provenance->binding},
                       out);
    text_printf(out, "%s\nIf you do mean this kernel, add --any-kernel.", rest);
}
