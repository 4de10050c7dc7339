#include "campaign/store.h"

#include "base/file.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#define MANIFEST "campaign.json"

static const char *const parts[] = {".", ".locks", "corpus", "findings", "related", "runs"};

char *store_path(const char *folder, const char *format, ...)
{
    struct text path = {0};
    text_printf(&path, "%s%s", folder, file_has_suffix(folder, "/") ? "" : "/");
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&path, format, arguments);
    va_end(arguments);
    return path.bytes;
}

char *store_scratch(const struct store *store)
{
    return store_path(store->folder, ".scratch/%u", store->seat);
}

size_t store_count(const char *folder, const char *part)
{
    char *path = store_path(folder, "%s", part);
    DIR *entries = opendir(path);
    free(path);
    size_t count = 0;
    for (const struct dirent *entry; entries && (entry = readdir(entries));)
        count += file_has_suffix(entry->d_name, ".trace");
    if (entries)
        closedir(entries);
    return count;
}

// Takes over `path`.
static bool save_json(char *path, const json_t *value, struct text *error)
{
    char *text = json_dumps(value, JSON_COMPACT | JSON_REAL_PRECISION(13));
    bool saved = file_write(path, text, strlen(text), error);
    free(text);
    free(path);
    return saved;
}

// NULL if it is damaged, or with an error if it is of another release or cannot be read.
static json_t *load_json(const char *path, struct text *error)
{
    json_error_t problem;
    json_t *value = json_load_file(path, 0, &problem);
    if (value && field_integer(value, "format") == STORE_FORMAT)
        return value;
    if (json_object_get(value, "format"))
        text_printf(error, "%s is not in format %d, which this release reads", path, STORE_FORMAT);
    else if (!value && json_error_code(&problem) == json_error_cannot_open_file)
        text_printf(error, "cannot read %s: %s", path, problem.text);
    json_decref(value);
    return NULL;
}

// The summaries of all runs, oldest first. Those that are damaged are named and left out.
static json_t *load_runs(const char *folder, struct text *error)
{
    char *place = store_path(folder, "runs");
    string_list paths = {0};
    json_t *runs = json_array();
    folder_list(place, &paths, error);
    VECTOR_EACH(path, &paths) {
        if (!file_has_suffix(*path, ".json") || error->length)
            continue;
        if (json_array_append_new(runs, load_json(*path, error)) != 0 && !error->length)
            display_note("passing over %s, which is damaged", *path);
    }
    strings_free(&paths);
    free(place);
    return runs;
}

static json_t *make_manifest(json_t *kernel, json_t *command)
{
    return json_pack("{si sO? sO*}", "format", STORE_FORMAT, "kernel", kernel, "run", command);
}

bool store_exists(const char *folder)
{
    char *path = store_path(folder, MANIFEST);
    bool exists = file_exists(path);
    free(path);
    return exists;
}

// A damaged one is made again from the last run. NULL with an error if there is none to be had.
static json_t *load_manifest(const char *folder, struct text *error)
{
    char *path = store_path(folder, MANIFEST);
    json_t *manifest = load_json(path, error);
    if (!manifest && !error->length) {
        struct text ignored = {0};
        json_t *runs = load_runs(folder, &ignored);
        const json_t *last = json_array_get(runs, json_array_size(runs) - 1);
        manifest = make_manifest(json_object_get(last, "kernel"), json_object_get(last, "run"));
        json_object_set_new(manifest, "damaged", json_true());
        json_decref(runs);
        text_free(&ignored);
    }
    free(path);
    return manifest;
}

char *store_recall(const json_t *campaign, const char *field)
{
    const char *stored = json_string_value(json_object_get(campaign, field));
    if (!stored)
        return NULL;
    return file_exists(stored) ? memory_string(stored) : escape_undo(stored);
}

// Release 0.1.0 named a finding's kernel only in the manifest.
void store_read_provenance(struct provenance *provenance, const char *path)
{
    provenance_read(provenance, path);
    char *real = provenance->is_finding && !provenance->names_kernel ? realpath(path, NULL) : NULL;
    char *part = real ? dirname(real) : "";
    if (file_has_suffix(part, "/findings") || file_has_suffix(part, "/related")) {
        struct text ignored = {0};
        const char *folder = dirname(part);
        json_t *manifest = store_exists(folder) ? load_manifest(folder, &ignored) : NULL;
        provenance->names_kernel = manifest;
        provenance->folder = store_recall(manifest, "kernel");
        json_decref(manifest);
        text_free(&ignored);
    }
    free(real);
}

// Returns the descriptor that holds the lock, or -1 with errno.
static int lock(const char *folder, const char *name, int manner)
{
    char *path = store_path(folder, ".locks/%s", name);
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    free(path);
    if (file >= 0 && flock(file, LOCK_EX | manner) != 0) {
        int cause = errno;
        close(file);
        errno = cause;
        return -1;
    }
    return file;
}

// Takes the lowest free seat and counts the others that are held. The caller holds the gate.
static bool take_seat(struct store *store)
{
    for (unsigned seat = 0;; seat++) {
        char *path = store_path(store->folder, ".locks/%u", seat);
        bool past_all = store->seat_lock >= 0 && !file_exists(path);
        int file = past_all ? -1 : lock(store->folder, file_base_name(path), LOCK_NB);
        bool held = !past_all && file < 0 && errno == EWOULDBLOCK;
        free(path);
        if (file < 0 && !held)
            return past_all;
        if (held) {
            store->others++;
        } else if (store->seat_lock < 0) {
            store->seat = seat;
            store->seat_lock = file;
        } else {
            close(file);
        }
    }
}

// Removes what file_write had not finished when its process was killed.
static void remove_drafts(const char *folder, const char *part)
{
    char *path = store_path(folder, "%s", part);
    DIR *entries = opendir(path);
    free(path);
    for (const struct dirent *entry; entries && (entry = readdir(entries));)
        if (strncmp(entry->d_name, ".draft-", strlen(".draft-")) == 0)
            unlinkat(dirfd(entries), entry->d_name, 0);
    if (entries)
        closedir(entries);
}

static void tidy(const struct store *store)
{
    char *scratch = store->others ? store_scratch(store) : store_path(store->folder, ".scratch");
    folder_remove(scratch);
    free(scratch);
    for (size_t i = 0; i < COUNT_OF(parts) && !store->others; i++)
        remove_drafts(store->folder, parts[i]);
}

static bool claim(const struct store *store, const json_t *summary, struct text *error)
{
    json_t *found = NULL;
    if (store_exists(store->folder) && !(found = load_manifest(store->folder, error)))
        return false;
    json_t *wanted =
        make_manifest(json_object_get(summary, "kernel"), json_object_get(summary, "run"));
    bool claimed = json_equal(found, wanted), damaged = field_flag(found, "damaged");
    if (damaged)
        display_note("%s/" MANIFEST " is damaged, and is written anew", store->folder);
    if (!claimed && !damaged && store->others) {
        const char *other = field_text(found, "kernel");
        text_printf(error, "another campaign is fuzzing %s in %s; choose another folder with --out",
                    *other ? other : "the core", store->folder);
    } else if (!claimed) {
        claimed = save_json(store_path(store->folder, MANIFEST), wanted, error);
    }
    json_decref(found);
    json_decref(wanted);
    return claimed;
}

// Only a folder that is the campaign's alone: `--out .` must not hide the user's own files.
static void hide_from_git(const char *folder)
{
    static const char rules[] = "# vmfuzz made this folder.\n*\n";
    static const char *const own[] = {"corpus", "findings",    "related", "runs",       "fixed",
                                      "images", "unconfirmed", MANIFEST,  "report.html"};
    string_list entries = {0};
    struct text ignored = {0};
    char *path = store_path(folder, ".gitignore"), *repository = store_path(folder, ".git");
    size_t known = 0;
    folder_list(folder, &entries, &ignored);
    VECTOR_EACH(entry, &entries)
        for (size_t i = 0; i < COUNT_OF(own); i++)
            known += strcmp(file_base_name(*entry), own[i]) == 0;
    if ((!entries.count || (known == entries.count && store_exists(folder))) &&
        !file_exists(path) && !file_exists(repository))
        file_write(path, rules, strlen(rules), &ignored);
    strings_free(&entries);
    text_free(&ignored);
    free(repository);
    free(path);
}

static bool create_parts(const char *folder, struct text *error)
{
    bool created = folder_create(folder, error);
    if (created)
        hide_from_git(folder);
    for (size_t i = 0; created && i < COUNT_OF(parts); i++) {
        char *path = store_path(folder, "%s", parts[i]);
        created = folder_create(path, error);
        free(path);
    }
    return created;
}

static char *name_run(unsigned seat)
{
    struct timespec now;
    struct tm parts_of_day;
    char moment[32];
    clock_gettime(CLOCK_REALTIME, &now);
    strftime(moment, sizeof moment, "%Y%m%d-%H%M%S", gmtime_r(&now.tv_sec, &parts_of_day));
    return text_format("%s.%03ld-%u.json", moment, now.tv_nsec / 1000000, seat);
}

bool store_open(struct store *store, const char *folder, const json_t *summary, struct text *error)
{
    *store = (struct store){.folder = folder, .seat_lock = -1};
    if (!create_parts(folder, error))
        return false;
    int gate = lock(folder, "gate", 0);
    bool opened = gate >= 0 && take_seat(store);
    if (opened) {
        tidy(store);
        opened = claim(store, summary, error);
    } else {
        text_printf(error, "cannot take a lock in %s: %s", folder, strerror(errno));
    }
    if (opened)
        store->run_name = name_run(store->seat);
    else if (store->seat_lock >= 0)
        close(store->seat_lock);
    if (gate >= 0)
        close(gate);
    return opened;
}

void store_close(struct store *store)
{
    int gate = lock(store->folder, "gate", 0);
    char *scratch = store_scratch(store);
    folder_remove(scratch);
    free(scratch);
    close(store->seat_lock);
    free(store->run_name);

    // The last to leave clears up after all.
    struct store last = {.folder = store->folder, .seat_lock = -1};
    if (gate >= 0 && take_seat(&last))
        tidy(&last);
    if (last.seat_lock >= 0)
        close(last.seat_lock);
    if (gate >= 0)
        close(gate);
}

bool store_save_run(const struct store *store, const json_t *summary, struct text *error)
{
    return save_json(store_path(store->folder, "runs/%s", store->run_name), summary, error);
}

json_t *store_load(const char *folder, struct text *error)
{
    if (!store_exists(folder)) {
        text_printf(error, "%s is not the folder of a campaign: it has no " MANIFEST, folder);
        return NULL;
    }
    json_t *campaign = load_manifest(folder, error);
    if (!campaign)
        return NULL;
    json_t *all = load_runs(folder, error), *runs = json_array();
    for (size_t i = 0; i < json_array_size(all); i++) {
        json_t *run = json_array_get(all, i);
        if (strcmp(field_text(run, "kernel"), field_text(campaign, "kernel")) == 0)
            json_array_append(runs, run);
    }
    json_object_set_new(campaign, "runs", runs);
    json_decref(all);
    if (!error->length)
        return campaign;
    json_decref(campaign);
    return NULL;
}
