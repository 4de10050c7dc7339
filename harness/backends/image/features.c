#include "backends/image/features.h"

#include "backends/image/family.h"
#include "backends/image/image.h"
#include "backends/image/mappings.h"

enum {
    TRIAL_PAGES = 4,
    MARK = 0x5a,
    TREE_MAPPINGS = 8, // that any kernel has room for
    CORE_MAPPINGS = 32,
};

// A kernel may panic at any number of Linux's that it does not know.
static bool is_surely_there(const struct form *form)
{
    return form->convention != CONVENTION_LINUX;
}

// Takes the first form for which the experiment succeeds, or else the first that crashes.
static bool choose(struct image *image, enum call call, habits_experiment *try, struct user *user)
{
    const struct form **chosen = &image->calls.forms[call], *crashing = NULL;
    for (*chosen = calls_next_form(image, call, NULL); *chosen;
         *chosen = calls_next_form(image, call, *chosen)) {
        enum habits_result result = habits_test(image, try, user);
        if (result == HABITS_YES)
            return true;
        if (result == HABITS_CRASHED && !crashing && is_surely_there(*chosen))
            crashing = *chosen;
    }
    return (*chosen = crashing);
}

static void assume(struct image *image, enum call call)
{
    image->calls.forms[call] = calls_next_form(image, call, NULL);
}

static bool stores(struct image *image, struct user *user, uint64_t address)
{
    return calls_put(image, user, address, &(uint8_t){MARK}, 1);
}

static bool reads(struct image *image, struct user *user, uint64_t address, uint8_t expected)
{
    uint8_t byte;
    return calls_get(image, user, address, &byte, 1) && byte == expected;
}

// The address of some new pages of heap that have been written, or 0.
static uint64_t grow(struct image *image, struct user *user)
{
    uint64_t start = frame_up(user->size), change = start - user->size + TRIAL_PAGES * FRAME_SIZE;
    bool good =
        calls_has(&image->calls, CALL_SBRK) &&
        calls_succeed(image, user, (struct request){CALL_SBRK, {change, image->calls.eager}});
    user->size += change;
    for (unsigned page = 0; good && page < TRIAL_PAGES; page++)
        good = stores(image, user, start + page * FRAME_SIZE);
    return good ? start : 0;
}

static bool is_writable(struct image *image, const struct user *user, uint64_t address)
{
    struct translation translation;
    return image_translate(image, user->root, address, ACCESS_STORE, &translation) == MMU_OK;
}

// The last page tells a length in bytes from one in pages.
static bool takes_writing_away(struct image *image, struct user *user)
{
    uint64_t start = grow(image, user);
    return start &&
           calls_succeed(image, user, mappings_protection(image, start, FRAME_SIZE, ENTRY_R)) &&
           !is_writable(image, user, start) &&
           is_writable(image, user, start + (TRIAL_PAGES - 1) * FRAME_SIZE);
}

static bool gives_writing_back(struct image *image, struct user *user)
{
    uint64_t start = grow(image, user);
    return start &&
           calls_succeed(image, user, mappings_protection(image, start, 2 * FRAME_SIZE, ENTRY_R)) &&
           calls_succeed(image, user,
                         mappings_protection(image, start, FRAME_SIZE, ENTRY_R | ENTRY_W)) &&
           stores(image, user, start) && !is_writable(image, user, start + FRAME_SIZE);
}

static void learn_protection(struct image *image, struct user *user)
{
    struct kernel_sharing *sharing = &image->features.sharing;
    if (description_is_core(image->description)) {
        assume(image, CALL_PROTECT);
    } else if (choose(image, CALL_PROTECT, takes_writing_away, user)) {
        sharing->protections = UINT8_MAX;
    } else if (choose(image, CALL_FORBID_WRITES, takes_writing_away, user)) {
        sharing->protects_writes = true;
        sharing->protections = PROTECTION_BIT(ENTRY_R);
        if (choose(image, CALL_ALLOW_WRITES, gives_writing_back, user))
            sharing->protections |= PROTECTION_BIT(ENTRY_R | ENTRY_W);
    } else {
        return;
    }
    image->features.operations |= OPERATION_BIT(OP_PROTECT);
}

// The address that the call gave the process, or 0. It also notes if that moved the break.
static uint64_t places(struct image *image, struct user *caller, struct user *receiver,
                       struct request request)
{
    uint64_t before = receiver->size;
    if (!calls_succeed(image, caller, request))
        return 0;
    uint64_t address = image_unsigned(image, caller->result);
    if (!calls_learn_size(image, receiver, before))
        return 0;
    image->features.sharing.maps_at_break |= receiver->size != before;
    return address;
}

static uint64_t maps(struct image *image, struct user *user, bool of_file, bool is_shared)
{
    const uint64_t operands[OPERAND_LIMIT] = {0, 2 * FRAME_SIZE, ENTRY_R | ENTRY_W, is_shared,
                                              of_file ? 0 : SOURCE_ZEROES};
    if (of_file && user->descriptors[0] < 0)
        user->descriptors[0] =
            files_open(image, user, files_path(0), image->calls.open_flags[OPEN_BOTH]);
    uint64_t address = places(image, user, user, mappings_request(image, user, operands));
    return address && reads(image, user, address, of_file ? file_first_byte(0, 0) : 0) ? address
                                                                                       : 0;
}

static bool maps_file(struct image *image, struct user *user)
{
    return maps(image, user, true, false);
}

static bool shares_file(struct image *image, struct user *user)
{
    return maps(image, user, true, true);
}

static bool maps_zeroes(struct image *image, struct user *user)
{
    return maps(image, user, false, false);
}

static bool shares_zeroes(struct image *image, struct user *user)
{
    return maps(image, user, false, true);
}

static uint64_t maps_something(struct image *image, struct user *user)
{
    unsigned kinds = image->features.sharing.mapping_kinds;
    bool of_file = kinds & (MAPPING_KIND(true, false) | MAPPING_KIND(true, true));
    return maps(image, user, of_file, !(kinds & MAPPING_KIND(of_file, false)));
}

// Some kernels have only files, and some only zeroes.
static bool has_kind_of_mapping(struct image *image, struct user *user)
{
    static habits_experiment *const tries[] = {maps_file, shares_file, maps_zeroes, shares_zeroes};
    const struct form *form = image->calls.forms[CALL_MMAP];
    uint8_t *kinds = &image->features.sharing.mapping_kinds;
    *kinds = 0;
    for (unsigned kind = 0; kind < COUNT_OF(tries); kind++) {
        bool of_file = kind < 2, is_shared = kind % 2, takes_file = form_passes(form, "descriptor");
        if ((!is_shared || form->has_flag[FLAG_SHARED]) &&
            (of_file ? takes_file && image->files.has_mapped_files
                     : form->has_flag[FLAG_ANONYMOUS] || !takes_file) &&
            (is_surely_there(form) ? habits_test(image, tries[kind], user) != HABITS_NO
                                   : habits_try(image, tries[kind], user)))
            *kinds |= MAPPING_KIND(of_file, is_shared);
    }
    return *kinds;
}

static bool maps_twice(struct image *image, struct user *user)
{
    for (unsigned i = 0; i < 2; i++)
        if (!maps_something(image, user))
            return false;
    return true;
}

static bool unmaps(struct image *image, struct user *user)
{
    uint64_t address = maps_something(image, user);
    return address &&
           calls_succeed(image, user, (struct request){CALL_MUNMAP, {address, 2 * FRAME_SIZE}});
}

static void learn_mappings(struct image *image, struct user *user)
{
    struct kernel_sharing *sharing = &image->features.sharing;
    const struct form **chosen = &image->calls.forms[CALL_MMAP];
    for (*chosen = calls_next_form(image, CALL_MMAP, NULL);
         *chosen && !has_kind_of_mapping(image, user);)
        *chosen = calls_next_form(image, CALL_MMAP, *chosen);
    if (!*chosen)
        return;
    // The usual mmap ignores its first argument, and one that fails the second time has a bug.
    if (!(*chosen)->has_flag[FLAG_PRIVATE] && calls_next_form(image, CALL_MMAP, *chosen) &&
        habits_test(image, maps_twice, user) == HABITS_NO)
        *chosen = calls_next_form(image, CALL_MMAP, *chosen);
    sharing->may_refuse_mappings =
        !(*chosen)->has_flag[FLAG_PRIVATE] || form_passes(*chosen, "place");
    image->features.operations |= OPERATION_BIT(OP_MMAP);
    if (sharing->mapping_kinds & (MAPPING_KIND(true, false) | MAPPING_KIND(true, true)))
        image->features.operations |= OPERATION_BIT(OP_OPEN) | OPERATION_BIT(OP_CLOSE) |
                                      OPERATION_BIT(OP_READ) | OPERATION_BIT(OP_WRITE);
    if (!choose(image, CALL_MUNMAP, unmaps, user))
        return;
    sharing->unmaps_whole = !form_passes(image->calls.forms[CALL_MUNMAP], "length");
    image->features.operations |= OPERATION_BIT(OP_MUNMAP);
}

static bool gets_segment(struct image *image, struct user *user, bool is_new)
{
    struct request request = mappings_segment(image, MARK, FRAME_SIZE, is_new);
    user->segments[0] = MARK;
    if (!calls_has(&image->calls, CALL_SHMGET))
        return true;
    bool good = calls_succeed(image, user, request);
    user->segments[0] = user->result;
    return good;
}

static uint64_t attaches(struct image *image, struct user *user)
{
    uint64_t place = form_passes(image->calls.forms[CALL_SHMAT], "place") ? grow(image, user) : 0;
    return places(image, user, user,
                  (struct request){CALL_SHMAT, {user->segments[0], place, 0, FRAME_SIZE}});
}

static bool shares_segment(struct image *image, struct user *user)
{
    struct user *child = gets_segment(image, user, true) ? family_fork(image, user) : NULL;
    uint64_t own = child ? attaches(image, user) : 0, others = own ? attaches(image, child) : 0;
    return others && stores(image, user, own) && reads(image, child, others, MARK);
}

static bool finds_segment(struct image *image, struct user *user)
{
    if (!form_passes(image->calls.forms[CALL_SHMGET], "key") || !gets_segment(image, user, true))
        return false;
    int64_t first = user->segments[0];
    return gets_segment(image, user, false) && user->segments[0] == first;
}

static bool forks_segment(struct image *image, struct user *user)
{
    uint64_t address = gets_segment(image, user, true) ? attaches(image, user) : 0;
    struct user *child = address ? family_fork(image, user) : NULL;
    return child && stores(image, user, address) && reads(image, child, address, MARK);
}

static bool detaches(struct image *image, struct user *user)
{
    uint64_t address = gets_segment(image, user, true) ? attaches(image, user) : 0;
    return address &&
           calls_succeed(image, user,
                         (struct request){CALL_SHMDT, {address, FRAME_SIZE, user->segments[0]}});
}

static bool removes_segment(struct image *image, struct user *user)
{
    return gets_segment(image, user, true) &&
           calls_succeed(image, user, (struct request){CALL_SHMRM, {user->segments[0]}});
}

static void learn_segments(struct image *image, struct user *user)
{
    struct features *features = &image->features;
    assume(image, CALL_SHMAT);
    if (!image->calls.forms[CALL_SHMAT] || !choose(image, CALL_SHMGET, shares_segment, user)) {
        image->calls.forms[CALL_SHMAT] = NULL;
        return;
    }
    features->operations |= OPERATION_BIT(OP_SHMGET) | OPERATION_BIT(OP_SHMAT);
    features->sharing.attaches_over_heap = form_passes(image->calls.forms[CALL_SHMAT], "place");
    features->sharing.attaches_read_only = image->calls.forms[CALL_SHMAT]->has_flag[FLAG_READ_ONLY];
    features->sharing.finds_segments = habits_try(image, finds_segment, user);
    features->sharing.forks_segments = habits_try(image, forks_segment, user);
    if (choose(image, CALL_SHMDT, detaches, user))
        features->operations |= OPERATION_BIT(OP_SHMDT);
    if (choose(image, CALL_SHMRM, removes_segment, user))
        features->operations |= OPERATION_BIT(OP_SHMRM);
}

// Where a new child has a page of the process, or 0.
static uint64_t lends_to_child(struct image *image, struct user *user, struct user **child)
{
    uint64_t start = (*child = family_fork(image, user)) ? grow(image, user) : 0;
    uint64_t address =
        start ? places(image, user, *child,
                       (struct request){CALL_LEND, {user->id, (*child)->id, start, FRAME_SIZE}})
              : 0;
    return address && stores(image, user, start + 1) && reads(image, *child, address + 1, MARK)
               ? address
               : 0;
}

static bool lends(struct image *image, struct user *user)
{
    struct user *child;
    return lends_to_child(image, user, &child);
}

static bool gives_loan_back(struct image *image, struct user *user)
{
    struct user *child;
    uint64_t address = lends_to_child(image, user, &child);
    return address &&
           calls_succeed(image, child, (struct request){CALL_SHMDT, {address, FRAME_SIZE}});
}

static void learn_loans(struct image *image, struct user *user)
{
    if (!choose(image, CALL_LEND, lends, user))
        return;
    image->features.operations |= OPERATION_BIT(OP_LEND);
    if (!calls_has(&image->calls, CALL_SHMDT) && choose(image, CALL_SHMDT, gives_loan_back, user))
        image->features.operations |= OPERATION_BIT(OP_SHMDT);
}

static bool is_alive(struct image *image, struct user *user)
{
    return calls_make(image, user, &(struct request){.call = CALL_GETPID});
}

static bool has_thread(struct image *image, struct user *user)
{
    struct user *thread = family_start_thread(image, user);
    return thread && family_end(image, thread) && is_alive(image, user);
}

static bool thread_outlives_first(struct image *image, struct user *user)
{
    struct user *thread = family_start_thread(image, user);
    return thread && family_end(image, user) && is_alive(image, thread);
}

static bool thread_outlives_exec(struct image *image, struct user *user)
{
    struct user *thread = family_start_thread(image, user);
    return thread && image->files.count && files_exec(image, user, image->files.stored[0].path) &&
           is_alive(image, thread);
}

static bool first_outlives_fault(struct image *image, struct user *user)
{
    struct user *thread = family_start_thread(image, user);
    if (!thread || stores(image, thread, HABITS_UNMAPPED_ADDRESS) ||
        image->machine.incident.kind != INCIDENT_UNSUPPORTED)
        return false;
    incident_clear(&image->machine.incident); // that it did not come back
    users_mark_dead(&image->users, thread);
    return is_alive(image, user);
}

static void learn_threads(struct image *image, struct user *user)
{
    static habits_experiment *const partings[] = {thread_outlives_first, thread_outlives_exec,
                                                  first_outlives_fault};
    assume(image, CALL_THREAD_EXIT);
    assume(image, CALL_THREAD_WAIT);
    if (!choose(image, CALL_THREAD, has_thread, user)) {
        image->calls.forms[CALL_THREAD_EXIT] = image->calls.forms[CALL_THREAD_WAIT] = NULL;
        return;
    }
    image->features.operations |= OPERATION_BIT(OP_THREAD);
    image->features.sharing.threads_part = true;
    for (size_t i = 0; i < COUNT_OF(partings); i++)
        image->features.sharing.threads_part &= habits_test(image, partings[i], user) != HABITS_NO;
}

static bool comes_back_from_merge(struct image *image, struct user *keeper)
{
    return mappings_merge(image, keeper);
}

bool features_prepare(struct image *image, struct user *keeper)
{
    if (calls_next_form(image, CALL_MMAP, NULL) && !image->calls.lacks_disk)
        files_store_mapped(image, keeper);
    return !image_has_stopped(image);
}

void features_learn(struct image *image, struct user *first)
{
    image->features = (struct features){
        .sharing.mapping_limit =
            description_is_core(image->description) ? CORE_MAPPINGS : TREE_MAPPINGS};
    learn_protection(image, first);
    learn_mappings(image, first);
    learn_segments(image, first);
    learn_loans(image, first);
    learn_threads(image, first);
    if (choose(image, CALL_MERGE, comes_back_from_merge, image->users.all))
        image->features.operations |= OPERATION_BIT(OP_MERGE);
}
