#include "campaign/store.h"

#include "base/file.h"
#include "report/escape.h"
#include "report/field.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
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

static json_t *load_json(const char *path, struct text *error)
{
    json_error_t problem;
    json_t *value = json_load_file(path, 0, &problem);
    if (value && field_integer(value, "format") == STORE_FORMAT)
        return value;
    if (value)
        text_printf(error, "%s is not in format %d, which this release reads", path, STORE_FORMAT);
    else
        text_printf(error, "cannot read %s: %s", path, problem.text);
    json_decref(value);
    return NULL;
}

bool store_exists(const char *folder)
{
    char *path = store_path(folder, MANIFEST);
    bool exists = file_exists(path);
    free(path);
    return exists;
}

static json_t *load_manifest(const char *folder, struct text *error)
{
    char *path = store_path(folder, MANIFEST);
    json_t *manifest = load_json(path, error);
    free(path);
    return manifest;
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

static bool claim(const struct store *store, const char *kernel, struct text *error)
{
    json_t *found = NULL;
    if (store_exists(store->folder) && !(found = load_manifest(store->folder, error)))
        return false;
    json_t *wanted = json_pack("{si so}", "format", STORE_FORMAT, "kernel", escape_json(kernel));
    bool claimed = json_equal(found, wanted);
    if (!claimed && store->others) {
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

static bool create_parts(const char *folder, struct text *error)
{
    bool created = folder_create(folder, error);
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

bool store_open(struct store *store, const char *folder, const char *kernel, struct text *error)
{
    *store = (struct store){.folder = folder, .seat_lock = -1};
    if (!create_parts(folder, error))
        return false;
    int gate = lock(folder, "gate", 0);
    bool opened = gate >= 0 && take_seat(store);
    if (opened) {
        tidy(store);
        opened = claim(store, kernel, error);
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

static bool load_runs(json_t *campaign, const string_list *paths, struct text *error)
{
    json_t *runs = json_array();
    json_object_set_new(campaign, "runs", runs);
    VECTOR_EACH(path, paths) {
        if (!file_has_suffix(*path, ".json"))
            continue;
        json_t *run = load_json(*path, error);
        if (!run)
            return false;
        if (strcmp(field_text(run, "kernel"), field_text(campaign, "kernel")) == 0)
            json_array_append(runs, run);
        json_decref(run);
    }
    return true;
}

json_t *store_load(const char *folder, struct text *error)
{
    if (!store_exists(folder)) {
        text_printf(error, "%s is not the folder of a campaign: it has no " MANIFEST, folder);
        return NULL;
    }
    json_t *campaign = load_manifest(folder, error);
    char *runs = store_path(folder, "runs");
    string_list paths = {0};
    if (campaign && !(folder_list(runs, &paths, error) && load_runs(campaign, &paths, error))) {
        json_decref(campaign);
        campaign = NULL;
    }
    strings_free(&paths);
    free(runs);
    return campaign;
}
