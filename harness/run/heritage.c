#include "run/heritage.h"

#include "machine/user.h"
#include "run/inspect.h"

static void adopt_leaf(void *context, const struct run_mapping *leaf)
{
    struct runner *runner = context;
    struct space *space = runner->model.tasks[0].space;
    unsigned rights = entry_user_rights(leaf->entry);
    uint64_t end = leaf->address + leaf->size;
    uint8_t bytes[FRAME_SIZE];
    if (!(leaf->entry & ENTRY_U)) {
        if (leaf->address > space->at.end && leaf->address < runner->profile.break_limit)
            runner->profile.break_limit = leaf->address;
        return;
    }
    // A page that is only ever read may be one that the kernel keeps up to date.
    bool is_apart = !(rights & (ENTRY_W | ENTRY_X)) &&
                    space_is_vacant(space, leaf->address - FRAME_SIZE, leaf->address);
    space_add(space, (struct region){leaf->address, end, rights, rights,
                                     .kind = is_apart ? REGION_OPAQUE : REGION_MEMORY});
    for (uint64_t page = leaf->address; page < end && !is_apart; page += FRAME_SIZE)
        space_write(
            space, page,
            user_read(runner->machine, runner->boot.exec.reply.root, page, bytes, FRAME_SIZE)
                ? bytes
                : NULL,
            FRAME_SIZE);
    if (rights & ENTRY_W && !space->at.data && leaf->address > space->at.text)
        space->at.data = leaf->address;
}

void heritage_start(struct runner *runner, struct task *task, const struct kernel_reply *reply)
{
    struct space *space = runner_start_task(runner, task, reply->root);
    uint64_t stack = frame_down(reply->stack_pointer - 1);
    space->at = (struct landmarks){frame_down(reply->entry), .end = reply->size};
    task->stack_pointer = reply->stack_pointer;
    runner->layout.is_usual = false;
    inspect_leaves(runner, reply->root, adopt_leaf, runner);
    while (stack > space->at.data && space_reach(space, stack - 1, 1, ENTRY_W).sure)
        stack -= FRAME_SIZE;
    space->at.stack = stack;
    space->at.end = space->at.end ?: frame_up(reply->stack_pointer);
    space->at.heap = frame_up(space->at.end);
    if (runner->profile.adds_pages_freely)
        layout_fill_gaps(space,
                         (struct region){.end = MAXIMUM(space->at.heap, stack), .may = ENTRY_RWX});
}
