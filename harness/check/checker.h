// The rules that hold between steps: the machine's tables and frames against the model.
#pragma once

#include "check/evidence.h"
#include "interface/space.h"
#include "machine/machine.h"
#include "model/model.h"

enum role {
    ROLE_TABLE,
    ROLE_PAGE,      // a leaf whose frames are counted as the space's own
    ROLE_TRAPFRAME, // likewise
    ROLE_FOREIGN,   // from here on they are not: a leaf that a table-level step asked for
    ROLE_KERNEL,    // a leaf or subtree that the kernel put there for itself
};

struct leaf {
    struct table *table;
    uint64_t address, size, entry;
    uint64_t place; // the entry's own physical address
    enum role role;
};

typedef VECTOR(struct leaf) leaf_list;

// The page table that the kernel has for an address space of the model.
struct table {
    struct space *space; // NULL unless that is alive
    uint64_t root;
    unsigned owner;    // the number of the task that it is named after
    uint64_t acted_in; // the round that follows its latest step
    bool listed;       // in the checker's `used`
    bool top_changed;  // near the trapframe and the trampoline

    struct mirror *mirror; // of its root, for the survey of changes
    leaf_list leaves;      // ascending, for the survey of everything
};

struct table_range {
    struct table *table;
    uint64_t from, to;
};

struct checker {
    struct backend *backend;
    struct machine *machine; // the back end's
    const struct kernel_profile *profile;
    const struct survey *survey;
    struct sharing *sharing; // the model's
    struct symbols *symbols;

    uint64_t round;           // counts the checks
    bool switches_are_latest; // no switch of the trace could come later and still do the harm
    bool hasty;          // a finding will be confirmed, so a repeat of a proven leak need not be
    bool is_lenient;     // during check_leniently
    bool pool_is_known;  // so a FRAME_SPARE frame is the kernel's own
    uint64_t trampoline; // its frame, once known

    // What the survey found in this round.
    struct {
        leaf_list arrived;           // new or changed
        leaf_list gone;              // as they were, in tables that live on
        VECTOR(struct table *) tops; // tables that are new, or changed near their trap pages
        size_t table_pages;          // how many are linked in all
    } news;
    VECTOR(struct table_range) ranges; // where the model changed
    VECTOR(struct table *) used;       // those that have been alive in this case

    // Each of these belongs to the file of its name.
    struct mirrors *mirrors;
    struct rescan *rescan;
    VECTOR(struct holding) holders;
    struct {
        frame_list orphans;      // issued, but in no table
        site_t proven_leaks[61]; // where their frames were allocated
        const char *allocator_file;
    } frames;

    struct evidence evidence;
    struct table tables[SPACE_LIMIT]; // by the number of the space
};

// For a checker that is all zeroes, and stays at one address. The profile need not be filled yet.
void checker_open(struct checker *checker, struct backend *backend,
                  const struct kernel_profile *profile, const struct survey *survey,
                  struct sharing *sharing);
void checker_close(struct checker *checker);
// No table exists any more. It leaves the frames' counts alone, as the machine is about to be
// restored or booted.
void checker_reset(struct checker *checker);
// The back end has booted, perhaps from another file.
void checker_follow_boot(struct checker *checker);
// After a reset: gives back the memory that a big case needed.
void checker_trim(struct checker *checker);

// The task has just begun in a new space, for which the kernel has this root.
void checker_add_table(struct checker *checker, const struct task *task, uint64_t root);
void checker_remove_table(struct checker *checker, struct table *table);

// A task has joined or left the space, and this one is in it.
void checker_follow_threads(struct checker *checker, const struct task *task);

// For a task that is alive.
static inline struct table *table_of(struct checker *checker, const struct task *task)
{
    return &checker->tables[task->space->number];
}

static inline bool table_is_process(const struct table *table)
{
    return table->owner < FIRST_TABLE_SPACE;
}

// The kernel's function that carries out the operation.
static inline const char *checker_function(const struct checker *checker, enum operation operation)
{
    return checker->profile->functions[operation] ?: operation_name(operation);
}

// "p3" or "t0", valid to the end of the statement.
#define TABLE_NAME(table) (space_label((table)->owner).text)

// Walks the table as it is now, for a user access.
static inline enum mmu_fault table_translate(struct checker *checker, const struct table *table,
                                             uint64_t address, enum access access,
                                             struct translation *result)
{
    struct mmu mmu = machine_mmu(checker->machine, table->root);
    return mmu_translate(&mmu, address, access, result);
}

// The model changed in this range, so the next check must look there even if no entry did.
void check_range(struct checker *checker, struct table *table, uint64_t from, uint64_t to);

// Checks what changed since the last call. False with evidence if a rule is broken. `failed` says
// that the kernel refused the step, which then must have had no effect.
bool check_changes(struct checker *checker, bool failed);
// For a step that failed: evidence of a changed byte, mapping or permission becomes evidence of a
// partial effect. Returns false.
bool check_blame_failure(struct checker *checker);
// After check_changes has failed: goes through the same changes again, and has the model take wrong
// bytes, wrong rights and lost frames as they are. False with evidence if any other rule is broken.
bool check_leniently(struct checker *checker);
// Takes the tables in without judging them.
void check_accept(struct checker *checker);

// The first forgets what the tables hold, for the rest of the case. The second then ends each step.
void check_give_up(struct checker *checker);
void check_pass_over(struct checker *checker);

// These run once, after the boot. The first checks how the running hart turned paging on, if the
// kernel switches tables itself. The second checks only the fence before that, and is for a hart
// that has run on since.
bool check_paging_start(struct checker *checker);
bool check_paging_order(struct checker *checker);
bool check_kernel_table(struct checker *checker);

// Checks that a range which was just mapped uses the largest pages that fit.
bool check_page_sizes(struct checker *checker, struct table *table, uint64_t from, uint64_t to);
