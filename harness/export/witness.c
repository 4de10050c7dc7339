#include "export/witness.h"

#include "interface/space.h"

#include <string.h>

enum {
    REUSED_PAGES = 12,
    RETURN_INSTRUCTION = 0x8082, // c.jr ra
};

struct suspect {
    uint16_t process;
    uint64_t address;
    struct run_promise promise;
    uint8_t byte;
};

struct proposer {
    struct runner *runner;
    const struct trace *trace;
    witness_list *witnesses;
    struct trace *current;
    uint64_t address; // in the last step of `trace`
};

static struct witness *begin(struct proposer *proposer, enum testimony testimony)
{
    struct witness *witness = VECTOR_PUSH(proposer->witnesses);
    *witness = (struct witness){.testimony = testimony};
    proposer->current = &witness->trace;
    trace_copy(&witness->trace, proposer->trace);
    VECTOR_EACH(step, &witness->trace.steps)
        step->expectation = EXPECT_NOTHING;
    return witness;
}

// Steps are added with no shortage, so that none has an excuse.
static void begin_probes(struct proposer *proposer)
{
    uint64_t pressure = PRESSURE_OFF;
    begin(proposer, TESTIMONY_OUTCOME);
    VECTOR_EACH(step, &proposer->trace->steps)
        pressure = step->operation == OP_PRESSURE ? step->operands[0].offset : pressure;
    if (pressure != PRESSURE_OFF)
        trace_add(proposer->current,
                  &(struct step){OP_PRESSURE, .operands = {{.offset = PRESSURE_OFF}}}, NULL);
}

static struct step *add(struct proposer *proposer, enum operation operation, uint16_t process,
                        uint64_t first, uint64_t second)
{
    struct step step = {operation, SUBJECT_PROCESS, process,
                        .operands = {{.offset = first}, {.offset = second}}};
    trace_add(proposer->current, &step, NULL);
    return &proposer->current->steps.items[proposer->current->steps.count - 1];
}

static void expect(struct step *step, enum expectation expectation, uint64_t expected)
{
    step->expectation = expectation;
    step->expected = expected;
}

static void add_load(struct proposer *proposer, const struct suspect *suspect)
{
    if (suspect->promise.growth)
        add(proposer, OP_SBRK, suspect->process, suspect->promise.growth, 0);
    expect(add(proposer, OP_LOAD, suspect->process, suspect->address, 0), EXPECT_VALUE,
           suspect->byte);
}

static bool study_address(struct runner *runner, uint16_t process, uint64_t address,
                          struct suspect *suspect)
{
    *suspect = (struct suspect){process, .address = address};
    if (!run_space_exists(runner, process))
        return false;
    suspect->promise = run_model_promise(runner, process, address);
    if (suspect->promise.has_byte)
        run_model_bytes(runner, process, address, &suspect->byte, 1);
    return true;
}

static bool study(struct runner *runner, const struct picture_walk *walk, struct suspect *suspect)
{
    unsigned space = space_from_label(walk->space);
    return space < FIRST_TABLE_SPACE && study_address(runner, space, walk->address, suspect);
}

static void propose_trespasses(struct proposer *proposer, const struct suspect *suspect)
{
    static const struct {
        enum operation operation;
        unsigned needs;
        enum outcome refusal;
    } attempts[] = {{OP_LOAD, ENTRY_R, OUTCOME_KILLED},
                    {OP_STORE, ENTRY_W, OUTCOME_KILLED},
                    {OP_COPYIN, ENTRY_R, OUTCOME_ERROR},
                    {OP_COPYOUT, ENTRY_W, OUTCOME_ERROR},
                    {OP_FETCH, ENTRY_X, OUTCOME_KILLED}};
    for (size_t i = 0; i < COUNT_OF(attempts); i++) {
        enum operation operation = attempts[i].operation;
        uint64_t address = suspect->address & ~UINT64_C(1);
        if (suspect->promise.may & attempts[i].needs)
            continue;
        begin_probes(proposer);
        for (unsigned byte = 0; operation == OP_FETCH && byte < 2; byte++)
            add(proposer, OP_STORE, suspect->process, address + byte,
                RETURN_INSTRUCTION >> 8 * byte & UINT8_MAX);
        bool plain = operation == OP_LOAD || operation == OP_FETCH;
        expect(add(proposer, operation, suspect->process, address, !plain), EXPECT_OUTCOME,
               attempts[i].refusal);
    }
}

// Takes the frames that were freed last, and gives each a byte of its own.
static void add_growth(struct proposer *proposer, uint16_t process, bool reads_back)
{
    add(proposer, OP_SBRK, process, (REUSED_PAGES + 1) * FRAME_SIZE, 0);
    for (unsigned round = 0; round < 1U + reads_back; round++) {
        for (unsigned page = 1; page <= REUSED_PAGES; page++) {
            struct step *step = add(proposer, round ? OP_LOAD : OP_STORE, process,
                                    -(page * FRAME_SIZE), round ? 0 : 0x60 + page);
            step->operands[0].anchor = ANCHOR_BRK;
            expect(step, round ? EXPECT_VALUE : EXPECT_NOTHING, 0x60 + page);
        }
    }
}

static void propose_loads(struct proposer *proposer, const struct suspect *suspect,
                          const struct suspect *other)
{
    begin_probes(proposer);
    add_load(proposer, suspect);
    if (other && other->promise.must & ENTRY_W &&
        (other->process != suspect->process || other->address != suspect->address)) {
        begin_probes(proposer);
        add(proposer, OP_STORE, other->process, other->address, suspect->byte ^ 0x5a);
        add_load(proposer, suspect);
    }
    begin_probes(proposer);
    add_growth(proposer, suspect->process, false);
    add_load(proposer, suspect);
}

// A finding may come between a store's fault and its retry, before the model has the byte.
static void finish_store(const struct proposer *proposer, struct suspect *suspect)
{
    size_t count = proposer->trace->steps.count;
    const struct step *last = count ? &proposer->trace->steps.items[count - 1] : NULL;
    if (last && last->operation == OP_STORE && last->name == suspect->process &&
        proposer->address == suspect->address)
        suspect->byte = last->operands[1].offset;
}

static void propose_for_walks(struct proposer *proposer, const struct finding *finding)
{
    struct suspect suspects[PICTURE_WALKS];
    unsigned count = 0;
    for (unsigned i = 0; i < finding->walk_count; i++)
        count += study(proposer->runner, &finding->walks[i], &suspects[count]);
    for (unsigned i = 0; i < count; i++)
        finish_store(proposer, &suspects[i]);
    for (unsigned i = 0; i < count; i++) {
        if (suspects[i].promise.has_byte)
            propose_loads(proposer, &suspects[i], count > 1 ? &suspects[1 - i] : NULL);
        propose_trespasses(proposer, &suspects[i]);
    }
}

// A real copy goes in pieces, and a long one may overwrite the text. But a copy grants nothing, so
// one forbidden byte can take its place: the first, or the one that the finding is about.
static void propose_in_place_of_copy(const struct proposer *proposer, const struct finding *finding)
{
    uint64_t address = proposer->address;
    struct trace shorter = *proposer->trace;
    struct proposer earlier = {proposer->runner, &shorter, .witnesses = proposer->witnesses};
    struct suspect suspect;
    const struct step *copy = &shorter.steps.items[--shorter.steps.count];
    unsigned needs = copy->operation == OP_COPYIN ? ENTRY_R : ENTRY_W;
    for (unsigned i = 0; i <= MINIMUM(finding->walk_count, 1); i++) {
        if (!study_address(proposer->runner, copy->name, i ? finding->walks[0].address : address,
                           &suspect) ||
            suspect.promise.may & needs)
            continue;
        begin_probes(&earlier);
        struct step *step = add(&earlier, copy->operation, copy->name, suspect.address, 1);
        step->operands[2] = copy->operands[2];
        expect(step, EXPECT_OUTCOME, OUTCOME_ERROR);
    }
}

// For a damaged allocator, table or lock, wherever it may be.
static void propose_for_all(struct proposer *proposer, const struct step *last)
{
    const char *command = trace_command(proposer->trace, last);
    struct step again = *last;
    again.expectation = EXPECT_NOTHING;
    begin_probes(proposer);
    trace_add(proposer->current, &again, command);
    for (unsigned process = 0, tried = 0; process < PROCESS_LIMIT && tried < 2; process++) {
        if (!run_space_exists(proposer->runner, process))
            continue;
        begin_probes(proposer);
        add_growth(proposer, process, true);
        tried++;
    }
    begin_probes(proposer);
    for (unsigned process = PROCESS_LIMIT; process-- > 0;)
        if (run_space_exists(proposer->runner, process))
            add(proposer, OP_EXIT, process, 0, 0);
}

// The same as in guest/program.c.
static uint32_t add_to_checksum(uint32_t sum, uint8_t byte)
{
    return sum * 31 + byte;
}

// The walk leads to the first wrong byte. An exported program has other text than the trace had.
static void propose_copy(struct proposer *proposer, const struct picture_walk *walk)
{
    struct suspect suspect;
    const struct step *copy = &proposer->trace->steps.items[proposer->trace->steps.count - 1];
    if (!study(proposer->runner, walk, &suspect) || !suspect.promise.has_byte ||
        suspect.address < FRAME_SIZE)
        return;
    uint64_t length = copy->operation == OP_COPYIN ? copy->operands[1].offset : 1;
    for (uint64_t before = 0; before < MINIMUM(length, 2); before++) {
        uint8_t bytes[2];
        uint32_t sum = 0;
        run_model_bytes(proposer->runner, suspect.process, suspect.address - before, bytes,
                        before + 1);
        for (uint64_t i = 0; i <= before; i++)
            sum = add_to_checksum(sum, bytes[i]);
        begin_probes(proposer);
        add(proposer, OP_COPYIN, suspect.process, suspect.address - before, before + 1);
        struct witness *witness = &proposer->witnesses->items[proposer->witnesses->count - 1];
        witness->testimony = TESTIMONY_BYTES;
        witness->right = sum;
    }
}

// A program shows a refused string as an open that fails, of a name that it has just made. That
// fails on any kernel if the name is in a folder that does not exist.
static bool names_a_folder(const struct proposer *proposer, const struct step *step)
{
    struct suspect suspect;
    for (uint64_t i = 0; step->operation == OP_COPYINSTR && i < step->operands[1].offset; i++) {
        if (!study_address(proposer->runner, step->name, proposer->address + i, &suspect) ||
            !suspect.byte)
            break;
        if (suspect.byte == '/')
            return true;
    }
    return false;
}

static void note_address(void *address, const struct step *step, const struct kernel_call *call)
{
    (void)step;
    *(uint64_t *)address = call->operands[0];
}

// Returns the address in the last step, and leaves the model as it is where the run stops.
static uint64_t run_to_end(struct runner *runner, const struct trace *trace)
{
    uint64_t address = 0;
    struct run_observer observer = {&address, .before = note_address};
    struct run_result result = {0};
    run_trace(runner, trace, &(struct run_request){.observer = &observer}, &result);
    text_free(&result.error);
    return address;
}

// The store may have covered up the very byte that was wrong.
static void propose_in_place_of_store(const struct proposer *proposer,
                                      const struct finding *finding)
{
    struct trace shorter = *proposer->trace;
    shorter.steps.count--;
    uint64_t address = run_to_end(proposer->runner, &shorter);
    propose_for_walks(
        &(struct proposer){proposer->runner, &shorter, proposer->witnesses, .address = address},
        finding);
}

void witness_propose(struct runner *runner, const struct trace *trace,
                     const struct finding *finding, witness_list *witnesses)
{
    struct proposer proposer = {.runner = runner, .trace = trace, .witnesses = witnesses};
    const struct step *last = &trace->steps.items[trace->steps.count - 1];
    enum rule rule = finding->rule;
    proposer.address = run_to_end(runner, trace);
    if ((last->operation == OP_COPYIN || last->operation == OP_COPYOUT) &&
        last->operands[1].offset > 1 && (rule == RULE_FORBIDDEN_ACCESS || rule == RULE_WRONG_BYTES))
        propose_in_place_of_copy(&proposer, finding);
    if (rule == RULE_UNEXPECTED) {
        begin(&proposer, TESTIMONY_OUTCOME);
        proposer.current->steps.count--;
        trace_add(proposer.current, last, trace_command(trace, last)); // with its `=>`
    } else if (rule == RULE_REFUSED || rule == RULE_ACCEPTED || rule == RULE_FORBIDDEN_ACCESS ||
               rule == RULE_DENIED_ACCESS) {
        begin(&proposer, TESTIMONY_OUTCOME)->evident =
            rule != RULE_DENIED_ACCESS || !names_a_folder(&proposer, last);
    } else if (rule == RULE_FILE_BYTES) {
        struct witness *witness = begin(&proposer, TESTIMONY_FILE);
        witness->fact = run_file_fact(runner);
        witness->evident = true;
    } else if (operation_has(last->operation, TRAIT_PLACES) &&
               (rule == RULE_OVERLAP || rule == RULE_WRONG_VALUE)) {
        begin(&proposer, TESTIMONY_OUTCOME)->evident = true; // a program checks the address
    } else if (rule == RULE_LEAK) {
        begin(&proposer, TESTIMONY_LEAK)->evident = true;
    } else {
        begin(&proposer, TESTIMONY_CRASH);
        if (rule == RULE_WRONG_BYTES && finding->walk_count &&
            (last->operation == OP_COPYIN || last->operation == OP_COPYINSTR))
            propose_copy(&proposer, &finding->walks[0]);
        propose_for_walks(&proposer, finding);
        propose_for_all(&proposer, last);
        if (last->operation == OP_STORE)
            propose_in_place_of_store(&proposer, finding);
    }
}

struct hearing {
    enum outcome outcome; // of the last step to end
    uint32_t checksum;    // of the last copyin
};

static void hear_step(void *context, const struct run_event *event)
{
    ((struct hearing *)context)->outcome = event->outcome;
}

static void hear_call(void *context, const struct kernel_call *call,
                      const struct kernel_reply *reply, bool implied)
{
    struct hearing *hearing = context;
    if (implied || call->operation != OP_COPYIN || reply->outcome != OUTCOME_OK)
        return;
    hearing->checksum = 0;
    for (uint64_t i = 0; i < call->operands[1]; i++)
        hearing->checksum = add_to_checksum(hearing->checksum, call->buffer[i]);
}

static enum verdict hear(struct runner *runner, const struct trace *trace, struct hearing *hearing,
                         struct finding *finding)
{
    struct run_observer observer = {hearing, .called = hear_call, .after = hear_step};
    struct run_result result = {0};
    run_trace(runner, trace, &(struct run_request){.observer = &observer}, &result);
    text_free(&result.error);
    *finding = result.finding;
    return result.verdict;
}

bool witness_confirm(struct runner *runner, struct witness *witness)
{
    struct hearing hearing = {0};
    struct finding finding;
    struct trace *trace = &witness->trace;
    enum verdict verdict = hear(runner, trace, &hearing, &finding);
    if (verdict == VERDICT_PASSED)
        return witness->evident ||
               (witness->testimony == TESTIMONY_BYTES && hearing.outcome == OUTCOME_OK &&
                hearing.checksum != witness->right);
    if (verdict != VERDICT_FINDING)
        return false;
    struct step last = trace->steps.items[finding.step];
    trace->steps.count = finding.step + 1;
    VECTOR_EACH(step, &trace->steps)
        step->expectation = EXPECT_NOTHING;
    if (finding.rule != RULE_UNEXPECTED) {
        witness->testimony = TESTIMONY_CRASH;
        return true;
    }
    hear(runner, trace, &hearing, &finding);
    bool by_value = last.expectation == EXPECT_VALUE && hearing.outcome == OUTCOME_OK;
    witness->testimony = by_value ? TESTIMONY_BYTE : TESTIMONY_OUTCOME;
    witness->right = last.expected;
    if (by_value)
        return last.operation == OP_LOAD; // a program cannot learn the length of a copied string
    // A copy that ends the process is refused all the same.
    bool refused = last.expectation == EXPECT_OUTCOME && last.expected == OUTCOME_ERROR &&
                   hearing.outcome == OUTCOME_KILLED;
    return hearing.outcome != OUTCOME_SKIPPED && !refused;
}

void witness_free(witness_list *witnesses)
{
    VECTOR_EACH(witness, witnesses)
        trace_free(&witness->trace);
    VECTOR_FREE(witnesses);
}
