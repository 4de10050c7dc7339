// Steps of one concurrent group that meet: in one space, as threads do, or in shared memory. Any
// order that a correct kernel could give them is accepted.
//
// Each step is prepared against the state before the group. Afterwards the accesses are taken
// first, and then the steps that change the space, in an order that their replies allow. Bytes that
// depend on the order become unsure. If the pages themselves do, the judging stops.
#pragma once

#include "run/action.h"

// Whether the two can run at once.
bool rivals_may_meet(const struct runner *runner, const struct step *first,
                     const struct step *second);

// After all are prepared, and before they run.
void rivals_expect(struct action *const *actions, unsigned count);

struct rivals {
    unsigned count;
    struct rival {
        struct action *action;
        struct space *space; // which the action's task may leave
        bool is_due;         // done, and not yet concluded
        bool blurs;          // what it wrote
    } all[HART_LIMIT];
};

// After they have run: concludes each action that `rivals_next` gives, until that is NULL.
void rivals_begin(struct rivals *rivals, struct action *const *actions, unsigned count);
struct action *rivals_next(struct rivals *rivals);
bool rivals_conclude(struct rivals *rivals, struct action *action);
void rivals_end(struct rivals *rivals);
