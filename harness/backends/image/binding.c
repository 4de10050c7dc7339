#include "backends/image/binding.h"

#include "backends/image/description.h"
#include "backends/image/usual_forms.h"

#include <ctype.h>
#include <errno.h>
#include <ini.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define FLAG(name) (1U << FLAG_##name)
#define PROTECTION_FLAGS (FLAG(READ) | FLAG(WRITE) | FLAG(EXECUTE))

static const struct role {
    const char *section;
    const char *parameters[CALL_ARGUMENTS];
    const char *usual;  // its arguments
    const char *needed; // a parameter that it makes no sense without, or NULL
    unsigned flags;
} roles[CALL_COUNT] = {
    [CALL_FORK] = {"fork", .usual = ""},
    [CALL_EXIT] = {"exit", {"status"}, .usual = "status"},
    [CALL_WAIT] = {"wait", {"address"}, .usual = "address"},
    [CALL_EXEC] = {"exec", {"path", "argv", "nothing"}, .usual = "path, argv", .needed = "path"},
    [CALL_KILL] = {"kill", {"id"}, .usual = "id", .needed = "id"},
    [CALL_GETPID] = {"getpid", .usual = ""},
    [CALL_SLEEP] = {"sleep", {"ticks"}, .usual = "ticks"},
    [CALL_SBRK] = {"sbrk", {"change", "manner", "break"}, .usual = "change, manner"},
    [CALL_PIPE] = {"pipe", {"address"}, .usual = "address", .needed = "address"},
    [CALL_OPEN] = {"open", {"path", "flags"}, "path, flags", "path", FLAG(NEW_FILE)},
    [CALL_READ] = {"read",
                   {"descriptor", "address", "length"},
                   .usual = "descriptor, address, length",
                   .needed = "address"},
    [CALL_WRITE] = {"write",
                    {"descriptor", "address", "length"},
                    .usual = "descriptor, address, length",
                    .needed = "address"},
    [CALL_CLOSE] = {"close", {"descriptor"}, .usual = "descriptor", .needed = "descriptor"},
    [CALL_UNLINK] = {"unlink", {"path"}, .usual = "path", .needed = "path"},
    [CALL_PROTECT] = {"protect",
                      {"address", "length", "protection"},
                      "address, length, protection",
                      "protection",
                      PROTECTION_FLAGS},
    [CALL_FORBID_WRITES] = {"forbid-writes",
                            {"address", "length"},
                            .usual = "address, length",
                            .needed = "address"},
    [CALL_ALLOW_WRITES] = {"allow-writes",
                           {"address", "length"},
                           .usual = "address, length",
                           .needed = "address"},
    [CALL_MMAP] = {"mmap",
                   {"place", "length", "protection", "flags", "descriptor", "offset"},
                   "0, length, protection, flags, descriptor, offset",
                   "length",
                   PROTECTION_FLAGS | FLAG(SHARED) | FLAG(PRIVATE) | FLAG(ANONYMOUS) |
                       FLAG(POPULATE)},
    [CALL_MUNMAP] = {"munmap",
                     {"address", "length"},
                     .usual = "address, length",
                     .needed = "address"},
    [CALL_SHMGET] = {"shmget",
                     {"key", "length", "flags"},
                     "key, length, flags",
                     .flags = FLAG(CREATE)},
    [CALL_SHMAT] =
        {"shmat", {"id", "place", "flags", "length"}, "id, 0, flags", "id", FLAG(READ_ONLY)},
    [CALL_SHMDT] = {"shmdt", {"address", "length", "id"}, .usual = "address", .needed = "address"},
    [CALL_SHMRM] = {"shmrm", {"id"}, .usual = "id", .needed = "id"},
    [CALL_LEND] = {"lend",
                   {"lender", "borrower", "address", "length"},
                   .usual = "lender, borrower, address, length",
                   .needed = "address"},
    [CALL_THREAD] = {"thread", {"stack", "function", "length"}, .usual = "stack"},
    [CALL_THREAD_EXIT] = {"thread-exit", {"status"}, .usual = "status"},
    [CALL_THREAD_WAIT] = {"thread-wait", {"id"}, .usual = "id"},
    [CALL_MERGE] = {"merge", {"scratch"}, .usual = "scratch, scratch"},
};

// A flag has the value of the tree's constant, unless its section gives one.
static const struct {
    const char *key, *constants[2];
} flag_names[FLAG_COUNT] = {
    [FLAG_READ] = {"read", {"PROT_READ"}},
    [FLAG_WRITE] = {"write", {"PROT_WRITE"}},
    [FLAG_EXECUTE] = {"execute", {"PROT_EXEC"}},
    [FLAG_SHARED] = {"shared", {"MAP_SHARED"}},
    [FLAG_PRIVATE] = {"private", {"MAP_PRIVATE"}},
    [FLAG_ANONYMOUS] = {"anonymous", {"MAP_ANONYMOUS", "MAP_ANON"}},
    [FLAG_POPULATE] = {"populate", {"MAP_POPULATE"}},
    [FLAG_CREATE] = {"create", {"IPC_CREAT", "IPC_CREATE"}},
    [FLAG_READ_ONLY] = {"read-only", {"SHM_RDONLY"}},
    [FLAG_NEW_FILE] = {"create", {"O_CREATE", "O_CREAT"}},
};

struct reader {
    struct binding *binding;
    const struct description *description;
    const char *path;           // NULL for the usual forms
    enum convention convention; // of those
    const char *rest;           // of the text
    unsigned line;
    struct text *error;
    bool has_failed;

    bool is_in_section, is_about_kernel;
    bool is_lacking; // the tree has no such call, so the section is left out
    bool has_call;
    struct form form;
    struct text keys; // that the section has had
};

__attribute__((format(printf, 3, 4))) static bool fail_at(struct reader *reader, unsigned line,
                                                          const char *format, ...)
{
    char cause[400];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    if (reader->path && !reader->has_failed)
        text_fail(reader->error, "%s:%u: %s", reader->path, line, cause);
    *(reader->path ? &reader->has_failed : &reader->is_lacking) = true;
    return false;
}

static int find_parameter(enum call call, const char *name)
{
    for (int i = 0; i < CALL_ARGUMENTS && roles[call].parameters[i]; i++)
        if (strcmp(roles[call].parameters[i], name) == 0)
            return i;
    return -1;
}

const char *binding_section(enum call call)
{
    return roles[call].section;
}

bool form_passes(const struct form *form, const char *parameter)
{
    int index = find_parameter(form->call, parameter);
    for (unsigned i = 0; i < CALL_ARGUMENTS && index >= 0; i++)
        if (form->arguments[i].parameter == index)
            return true;
    return false;
}

static void list_parameters(enum call call, struct text *out)
{
    for (unsigned i = 0; i < CALL_ARGUMENTS && roles[call].parameters[i]; i++)
        text_printf(out, "%s%s", i ? ", " : "", roles[call].parameters[i]);
    if (find_parameter(call, "length") >= 0)
        text_add(out, ", pages");
}

void binding_print_start(enum call call, const char *name, struct text *out)
{
    text_printf(out,
                "[%s]\ncall = %s\narguments = %s  ; numbers, constants, or: ", roles[call].section,
                name, roles[call].usual);
    list_parameters(call, out);
    text_add(out, "\n");
}

static char *trim(char *word)
{
    word += strspn(word, " \t");
    for (char *end = word + strlen(word); end > word && strchr(" \t", end[-1]);)
        *--end = '\0';
    return word;
}

static bool read_number(const char *word, uint64_t *value)
{
    char *end;
    errno = 0;
    *value = strtoull(word, &end, 0);
    return *word && !*end && !errno;
}

static bool refuse_word(struct reader *reader, const char *word, bool takes_parameters)
{
    struct text parameters = {0};
    if (takes_parameters)
        list_parameters(reader->form.call, &parameters);
    fail_at(reader, reader->line,
            "'%.60s' is no number, and no constant that vmfuzz found in the tree%s%s", word,
            parameters.length ? "; nor is it one of: " : "", text_string(&parameters));
    text_free(&parameters);
    return false;
}

static bool may_be_slice(enum call call, const char *parameter)
{
    bool has_buffer = call == CALL_READ || call == CALL_WRITE || call == CALL_PIPE;
    return call == CALL_EXEC || strcmp(parameter, has_buffer ? "address" : "path") == 0;
}

// Words with | between them.
static bool read_term(struct reader *reader, char *words, bool takes_parameters, struct term *term)
{
    *term = (struct term){.parameter = -1};
    while (words) {
        const char *word = trim(strsep(&words, "|"));
        bool is_slice =
            strncmp(word, "slice", strlen("slice")) == 0 && isblank(word[strlen("slice")]);
        word += is_slice ? strlen("slice") + strspn(word + strlen("slice"), " \t") : 0;
        bool in_pages = strcmp(word, "pages") == 0;
        int parameter =
            takes_parameters ? find_parameter(reader->form.call, in_pages ? "length" : word) : -1;
        uint64_t value = 0;
        if (!*word)
            return fail_at(reader, reader->line, "a value is missing");
        if (parameter >= 0 && term->parameter >= 0)
            return fail_at(reader, reader->line, "one argument cannot hold two parameters");
        if (is_slice && (parameter < 0 || !may_be_slice(reader->form.call, word)))
            return fail_at(reader, reader->line, "'%.60s' cannot be a slice here", word);
        reader->form.has_slices |= is_slice;
        if (parameter >= 0)
            *term = (struct term){term->constant, parameter, in_pages,
                                  strcmp(word, "descriptor") == 0, is_slice};
        else if (!read_number(word, &value) &&
                 !description_constant(reader->description, word, &value))
            return refuse_word(reader, word, takes_parameters);
        term->constant |= value;
    }
    return true;
}

static bool read_arguments(struct reader *reader, const char *list)
{
    char *copy = memory_string(list), *rest = *list ? copy : NULL;
    bool good = true;
    for (unsigned i = 0; i < CALL_ARGUMENTS; i++) {
        reader->form.arguments[i] = (struct term){.parameter = -1};
        good = good &&
               (!rest || read_term(reader, strsep(&rest, ","), true, &reader->form.arguments[i]));
    }
    good = good && (!rest || fail_at(reader, reader->line, "a call has at most %d arguments",
                                     CALL_ARGUMENTS));
    free(copy);
    return good;
}

static bool read_call(struct reader *reader, unsigned line, const char *name)
{
    struct form *form = &reader->form;
    reader->has_call = true;
    if (strcasecmp(name, "none") == 0)
        return true;
    snprintf(form->name, sizeof form->name, "%s", name);
    for (char *letter = form->name; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    bool is_linux =
        (reader->path ? reader->binding->convention : reader->convention) == CONVENTION_LINUX;
    if (read_number(name, &form->number) ||
        (is_linux && usual_linux_number(form->name, &form->number)) ||
        description_call(reader->description, form->name, &form->number))
        return true;
    return fail_at(
        reader, line,
        "the tree has no system call '%.60s'; write call = NAME or call = NUMBER. It has: %.250s",
        name, description_calls(reader->description));
}

static bool read_choice(struct reader *reader, const char *value, const char *no, const char *yes,
                        bool *answer)
{
    *answer = strcasecmp(value, yes) == 0;
    return *answer || strcasecmp(value, no) == 0 ||
           fail_at(reader, reader->line, "expected %s or %s, not '%.60s'", no, yes, value);
}

static bool read_convention(struct reader *reader, const char *value)
{
    static const char *const names[CONVENTION_COUNT] = {"", "xv6", "slices", "linux", "none"};
    for (enum convention convention = CONVENTION_XV6; convention < CONVENTION_COUNT; convention++) {
        if (strcasecmp(value, names[convention]) == 0) {
            reader->binding->convention = convention;
            return true;
        }
    }
    return fail_at(reader, reader->line, "expected xv6, slices, linux or none, not '%.60s'", value);
}

static bool read_about_kernel(struct reader *reader, const char *key, const char *value)
{
    if (strcasecmp(key, "posix") == 0)
        return read_choice(reader, value, "no", "yes", &reader->binding->is_posix);
    if (strcasecmp(key, "convention") == 0)
        return read_convention(reader, value);
    return fail_at(reader, reader->line, "[kernel] has no key '%.60s'; it has convention, posix",
                   key);
}

static void read_errors(struct reader *reader, const char *value)
{
    struct form *form = &reader->form;
    form->fails_with_zero = strcasecmp(value, "zero") == 0;
    form->succeeds_with_zero = strcasecmp(value, "nonzero") == 0;
    if (!form->fails_with_zero && !form->succeeds_with_zero && strcasecmp(value, "negative") != 0)
        fail_at(reader, reader->line, "expected negative or zero or nonzero, not '%.60s'", value);
}

static bool read_flag(struct reader *reader, const char *key, const char *value)
{
    struct text keys = {0};
    for (enum flag flag = 0; flag < FLAG_COUNT; flag++) {
        if (!(roles[reader->form.call].flags >> flag & 1))
            continue;
        text_printf(&keys, ", %s", flag_names[flag].key);
        if (strcasecmp(key, flag_names[flag].key) != 0)
            continue;
        struct term term = {0};
        char *copy = memory_string(value);
        reader->form.has_flag[flag] =
            strcasecmp(value, "none") != 0 && read_term(reader, copy, false, &term);
        reader->form.flags[flag] = term.constant;
        free(copy);
        text_free(&keys);
        return true;
    }
    fail_at(reader, reader->line, "[%s] has no key '%.60s'; it has call, arguments, errors%s",
            roles[reader->form.call].section, key, text_string(&keys));
    text_free(&keys);
    return false;
}

static bool is_repeated(struct reader *reader, const char *key)
{
    char *marked = text_format("[%s]", key);
    bool repeated = strcasestr(text_string(&reader->keys), marked);
    text_add(&reader->keys, marked);
    free(marked);
    return repeated;
}

static bool read_value(struct reader *reader, const char *key, const char *value)
{
    unsigned arity;
    if (!reader->is_in_section)
        return fail_at(reader, reader->line, "'%.60s' must come after a section such as [mmap]",
                       key);
    if (is_repeated(reader, key))
        return fail_at(reader, reader->line, "this section has '%.60s' twice", key);
    if (reader->is_about_kernel)
        return read_about_kernel(reader, key, value);
    if (strcasecmp(key, "call") == 0)
        read_call(reader, reader->line, value);
    else if (strcasecmp(key, "arguments") == 0)
        read_arguments(reader, value);
    else if (strcasecmp(key, "errors") == 0)
        read_errors(reader, value);
    else if (strcmp(key, "arity") == 0 && !reader->path)
        reader->is_lacking |= description_arity(reader->description,
                                                reader->has_call ? reader->form.name
                                                                 : roles[reader->form.call].section,
                                                &arity) &&
                              arity != strtoul(value, NULL, 10);
    else
        read_flag(reader, key, value);
    return true;
}

// A value may be in quotes.
static int read_pair(void *reader, const char *section, const char *key, const char *value)
{
    size_t length = strlen(value);
    bool is_quoted = length >= 2 && strchr("\"'", *value) && value[length - 1] == *value;
    char *bare = text_format("%.*s", (int)length - 2 * is_quoted, value + is_quoted);
    bool good = read_value(reader, key, bare);
    (void)section;
    free(bare);
    return good;
}

static bool has_users_form(const struct binding *binding, enum call call)
{
    for (size_t i = 0; i < binding->forms.count; i++)
        if (binding->forms.items[i].call == call && binding->forms.items[i].line)
            return true;
    return false;
}

static void end_section(struct reader *reader)
{
    const struct form *form = &reader->form;
    const struct role *role = &roles[form->call];
    if (!reader->is_in_section || reader->is_about_kernel)
        return;
    if (!reader->has_call)
        read_call(reader, form->line, role->section);
    const char *needed =
        form->call == CALL_SBRK && !form_passes(form, "break") ? "change" : role->needed;
    if (*form->name && needed && !form_passes(form, needed))
        fail_at(reader, form->line, "the arguments of [%s] must have '%s'", role->section, needed);
    if (*form->name && form_passes(form, "protection") &&
        !(form->has_flag[FLAG_READ] && form->has_flag[FLAG_WRITE]))
        fail_at(reader, form->line,
                "the tree has no PROT_READ and PROT_WRITE, so [%s] needs read = VALUE and write = "
                "VALUE",
                role->section);
    if (!has_users_form(reader->binding, form->call) && !reader->is_lacking)
        *VECTOR_PUSH(&reader->binding->forms) = *form;
    else if (reader->path)
        fail_at(reader, form->line, "there is a section [%s] already", role->section);
}

static void begin_form(struct reader *reader, enum call call)
{
    struct form *form = &reader->form;
    *form = (struct form){
        .call = call, .convention = reader->convention, .line = reader->path ? reader->line : 0};
    read_arguments(reader, roles[call].usual);
    for (enum flag flag = 0; flag < FLAG_COUNT; flag++)
        for (size_t i = 0; i < 2 && flag_names[flag].constants[i] && !form->has_flag[flag]; i++)
            form->has_flag[flag] =
                roles[call].flags >> flag & 1 &&
                description_constant(reader->description, flag_names[flag].constants[i],
                                     &form->flags[flag]);
}

static void begin_section(struct reader *reader, const char *name)
{
    struct text sections = {0};
    end_section(reader);
    text_clear(&reader->keys);
    reader->is_lacking = reader->has_call = false;
    reader->is_in_section = reader->is_about_kernel = strcasecmp(name, "kernel") == 0;
    for (enum call call = 0; call < CALL_COUNT && !reader->is_in_section; call++) {
        text_printf(&sections, ", %s", roles[call].section);
        reader->is_in_section = strcasecmp(name, roles[call].section) == 0;
        if (reader->is_in_section)
            begin_form(reader, call);
    }
    if (!reader->is_in_section)
        fail_at(reader, reader->line, "there is no section [%.40s]; there are kernel%s", name,
                sections.bytes);
    text_free(&sections);
}

// The library says nothing of lines or of empty sections, so this keeps track of both. It also
// keeps the library from taking an indented line for the rest of the one before.
static char *next_line(char *line, int size, void *context)
{
    struct reader *reader = context;
    if (!*reader->rest || reader->has_failed)
        return NULL;
    const char *start = reader->rest + strspn(reader->rest, " \t");
    size_t length = strcspn(start, ";#\r\n");
    reader->rest = start + strcspn(start, "\r\n");
    reader->rest += *reader->rest == '\r';
    reader->rest += *reader->rest == '\n';
    reader->line++;
    if (length + 1 >= (size_t)size) {
        fail_at(reader, reader->line, "a line has at most %d characters before its comment",
                size - 2);
        return NULL;
    }
    snprintf(line, size, "%.*s", (int)length, start);
    char *name = memory_string(line), *end = strchr(name, ']');
    if (*name == '[' && end) {
        *end = '\0';
        begin_section(reader, trim(name + 1));
        if (*trim(end + 1))
            fail_at(reader, reader->line, "nothing may follow a section's name on its line");
    } else if (*trim(name) && (*name == '[' || !strpbrk(name, "=:"))) {
        fail_at(reader, reader->line, "expected [SECTION] or KEY = VALUE");
    }
    free(name);
    return reader->has_failed ? NULL : line;
}

static bool read_text(struct reader reader)
{
    ini_parse_stream(next_line, &reader, read_pair, &reader);
    end_section(&reader);
    text_free(&reader.keys);
    return !reader.has_failed;
}

// Linux's numbers go by several names, but the number for a new process gives them away.
static enum convention guess_convention(const struct description *description)
{
    uint64_t number, on_linux;
    usual_linux_number("clone", &on_linux);
    if (description_call(description, "fork", &number))
        return number == on_linux ? CONVENTION_LINUX : CONVENTION_XV6;
    if (description_call(description, "clone", &number) && number == on_linux)
        return CONVENTION_LINUX;
    return CONVENTION_UNKNOWN;
}

bool binding_read(struct binding *binding, const struct description *description, const char *path,
                  const char *text, struct text *error)
{
    struct reader reader = {.binding = binding, .description = description, .error = error};
    struct reader users = reader;
    users.path = path;
    users.rest = text;
    *binding = (struct binding){.convention = guess_convention(description)};
    if (!read_text(users))
        return false;
    // Those that are tied to no convention come last.
    for (reader.convention = CONVENTION_COUNT; reader.convention-- > 0;) {
        reader.rest = usual_forms_of(reader.convention);
        read_text(reader);
    }
    return true;
}

void binding_free(struct binding *binding)
{
    VECTOR_FREE(&binding->forms);
}
