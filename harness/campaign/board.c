#include "campaign/board.h"

#include <errno.h>
#include <stdio.h>
#include <sys/shm.h>

#define BOARD_VARIABLE "VMFUZZ_WORKER"

static size_t board_size(unsigned slot_count)
{
    return sizeof(struct board) + slot_count * sizeof(struct slot);
}

static struct board *attach(int identifier)
{
    void *board = identifier < 0 ? (void *)-1 : shmat(identifier, NULL, 0);
    if (board == (void *)-1)
        fatal("cannot get the campaign's shared memory: %s", strerror(errno));
    return board;
}

struct board *board_create(unsigned slot_count)
{
    int identifier = shmget(IPC_PRIVATE, board_size(slot_count), 0600 | SHM_NORESERVE);
    struct board *board = attach(identifier);
    // It now goes with its last user, however that ends. Linux lets others attach until then.
    shmctl(identifier, IPC_RMID, NULL);
    board->layout = board_size(1);
    board->identifier = identifier;
    board->slot_count = slot_count;
    return board;
}

void board_destroy(struct board *board)
{
    shmdt(board);
}

char *board_variable(const struct board *board, unsigned slot)
{
    return text_format(BOARD_VARIABLE "=%d,%u", board->identifier, slot);
}

struct board *board_attach(struct slot **slot)
{
    char *value = getenv(BOARD_VARIABLE);
    int identifier = value ? (int)strtol(value, &value, 10) : -1;
    if (!value || *value != ',')
        fatal("this program is a part of `vmfuzz fuzz`, which starts it");
    unsigned long index = strtoul(value + 1, NULL, 10);
    struct board *board = attach(identifier);
    if (board->layout != board_size(1) || index >= board->slot_count)
        fatal("vmfuzz was rebuilt during the campaign; start it again");
    *slot = &board->slots[index];
    return board;
}

uint64_t board_cases(const struct board *board)
{
    uint64_t cases = 0;
    for (unsigned i = 0; i < board->slot_count; i++)
        cases += board->slots[i].cases;
    return cases;
}

void board_share_profile(struct kernel_profile *shared, const struct kernel_profile *profile)
{
    *shared = *profile;
    shared->helpers = shared->detected = shared->unchecked = NULL;
    memset(shared->functions, 0, sizeof shared->functions);
}

static bool is_remark(const struct remark *remark, const char *text)
{
    return strncmp(remark->text, text, sizeof remark->text - 1) == 0;
}

void board_remark(struct slot *slot, enum remark_kind kind, const char *text)
{
    struct remark *remark = slot->remarks, *last = remark + REMARK_LIMIT - 1;
    while (remark < last && remark->count && !is_remark(remark, text))
        remark++;
    if (!remark->count || kind > remark->kind) {
        remark->kind = kind;
        snprintf(remark->text, sizeof remark->text, "%s%s",
                 remark == last ? "others, such as: " : "", text);
    }
    remark->count++;
}
