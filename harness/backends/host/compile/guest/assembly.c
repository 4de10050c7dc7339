// Interprets the templates of inline assembly: control registers, tp and fences. It is compiled
// without hooks, because a spin lock comes here several times.
#include "backends/host/compile/guest/assembly.h"

#include "backends/host/compile/guest/prelude.h"
#include "backends/host/host.h"
#include "interface/operation.h"

_Static_assert(VMFUZZ_LOAD == HOST_ATOMIC_LOAD && VMFUZZ_UPDATE == HOST_ATOMIC_UPDATE &&
                   VMFUZZ_EXCHANGE == HOST_ATOMIC_EXCHANGE && VMFUZZ_COMPARE == HOST_ATOMIC_COMPARE,
               "the prelude cannot include host.h, and repeats its numbers");

#define LENGTH_OF(array) (sizeof(array) / sizeof((array)[0]))

enum action {
    UNKNOWN,
    NOTHING,
    MOVE,
    CSR_WRITE,
    CSR_SET,
    CSR_CLEAR,
    SFENCE,
    FENCE_I
};

// The others read as zero and ignore writes.
enum csr {
    SSTATUS,
    SATP,
    SCAUSE,
    STVAL,
    SEPC,
    STVEC,
    SSCRATCH,
    SIE,
    MHARTID,
    OTHER_CSR
};

static const char *const csr_names[OTHER_CSR][2] = {
    {"sstatus", "0x100"},  {"satp", "0x180"}, {"scause", "0x142"},
    {"stval", "0x143"},    {"sepc", "0x141"}, {"stvec", "0x105"},
    {"sscratch", "0x140"}, {"sie", "0x104"},  {"mhartid", "0xf14"}};

// An operand is one of these or, below 32, itself.
enum operand {
    ZERO = 32,
    TP,
    SP,
    ARGUMENT, // %0; then %1 to %3
    BAD_OPERAND = ARGUMENT + 4
};

// In a form, d is the destination, c a control register, and s and t are sources.
static const struct mnemonic {
    const char *name, *form;
    enum action action;
} mnemonics[] = {
    {"csrr", "dc", CSR_SET},
    {"csrw", "cs", CSR_WRITE},
    {"csrs", "cs", CSR_SET},
    {"csrc", "cs", CSR_CLEAR},
    {"csrwi", "cs", CSR_WRITE},
    {"csrsi", "cs", CSR_SET},
    {"csrci", "cs", CSR_CLEAR},
    {"csrrw", "dcs", CSR_WRITE},
    {"csrrs", "dcs", CSR_SET},
    {"csrrc", "dcs", CSR_CLEAR},
    {"csrrwi", "dcs", CSR_WRITE},
    {"csrrsi", "dcs", CSR_SET},
    {"csrrci", "dcs", CSR_CLEAR},
    {"mv", "ds", MOVE},
    {"rdtime", "d", MOVE},
    {"rdcycle", "d", MOVE},
    {"sfence.vma", "st", SFENCE},
    {"fence.i", "", FENCE_I},
    {"fence", "", NOTHING},
    {"wfi", "", NOTHING},
    {"nop", "", NOTHING},
    {"pause", "", NOTHING},
    {"", "", NOTHING},
};

// One word, so that going back to a snapshot cannot leave half of it.
union instruction {
    struct {
        uint8_t destination, source, second_source, csr, unused[3], action;
    };
    unsigned long word;
};

static struct registers {
    uint64_t csrs[OTHER_CSR];
    uint64_t tp, sp;
} registers[HART_LIMIT];

struct word {
    const char *start;
    size_t length;
};

static bool ends_instruction(char character)
{
    return character == 0 || character == '\n' || character == ';';
}

static bool is_separator(char character)
{
    return character == ' ' || character == '\t' || character == ',';
}

// It is empty at the end of the instruction.
static struct word next_word(const char **text)
{
    while (is_separator(**text))
        ++*text;
    struct word word = {*text, 0};
    for (; !ends_instruction(**text) && !is_separator(**text); ++*text)
        word.length++;
    return word;
}

static bool is(struct word word, const char *name)
{
    size_t i = 0;
    while (i < word.length && word.start[i] == name[i])
        i++;
    return i == word.length && name[i] == 0;
}

static enum csr decode_csr(struct word word)
{
    enum csr csr = 0;
    while (csr < OTHER_CSR && !is(word, csr_names[csr][0]) && !is(word, csr_names[csr][1]))
        csr++;
    return csr;
}

static enum operand decode_operand(struct word word)
{
    if (word.length == 0 || is(word, "zero") || is(word, "x0"))
        return ZERO;
    if (is(word, "tp") || is(word, "x4"))
        return TP;
    if (is(word, "sp") || is(word, "x2"))
        return SP;
    unsigned value = 0, digits = 0;
    for (size_t i = 0; i < word.length && value < ZERO; i++) {
        unsigned digit = (unsigned)(word.start[i] - '0');
        value = digit < 10 ? value * 10 + digit : value;
        digits += digit < 10;
    }
    if (word.start[0] == '%' && digits == 1 && ARGUMENT + value < BAD_OPERAND)
        return ARGUMENT + value;
    return digits == word.length && value < ZERO ? value : BAD_OPERAND;
}

static union instruction decode_form(const struct mnemonic *mnemonic, const char **text)
{
    union instruction decoded = {{ZERO, ZERO, ZERO, .action = mnemonic->action}};
    for (const char *letter = mnemonic->form; *letter; letter++) {
        struct word word = next_word(text);
        enum operand operand = decode_operand(word);
        if (*letter == 'c' && word.start[0] != '%')
            decoded.csr = decode_csr(word);
        else if (*letter == 'c' || operand == BAD_OPERAND || (*letter == 'd' && operand == SP))
            decoded.action = UNKNOWN;
        else if (*letter == 'd')
            decoded.destination = operand;
        else if (*letter == 's')
            decoded.source = operand;
        else
            decoded.second_source = operand;
    }
    return decoded;
}

// Moves `text` past the instruction and what ends it.
static union instruction decode(const char **text)
{
    union instruction decoded = {.action = UNKNOWN};
    struct word name = next_word(text);
    for (size_t i = 0; i < LENGTH_OF(mnemonics); i++)
        if (is(name, mnemonics[i].name))
            decoded = decode_form(&mnemonics[i], text);
    while (!ends_instruction(**text))
        ++*text;
    while (**text && (ends_instruction(**text) || is_separator(**text)))
        ++*text;
    return decoded;
}

// Through the machine, so that it is undone with the rest of the kernel's state.
static void store(uint64_t *place, uint64_t value)
{
    if (*place != value)
        host_copy(place, &value, sizeof value);
}

__attribute__((always_inline)) static inline uint64_t
access_csr(struct registers *own, union instruction instruction, uint64_t operand)
{
    enum csr csr = instruction.csr;
    if (csr >= MHARTID)
        return csr == MHARTID ? own->tp : 0;
    uint64_t old = csr == SATP ? host_satp() : own->csrs[csr];
    uint64_t value = instruction.action == CSR_WRITE ? operand
                     : instruction.action == CSR_SET ? old | operand
                                                     : old & ~operand;
    if (csr == SSTATUS)
        own->csrs[csr] = value;
    else if (csr != SATP)
        store(&own->csrs[csr], value);
    else if (instruction.action == CSR_WRITE || instruction.source != ZERO)
        host_set_satp(value);
    return old;
}

static uint64_t value_of(const struct registers *own, enum operand operand,
                         const uint64_t *arguments)
{
    if (operand >= ARGUMENT)
        return arguments[operand - ARGUMENT];
    return operand == TP ? own->tp : operand == SP ? own->sp : operand == ZERO ? 0 : operand;
}

__attribute__((always_inline)) static inline void execute(union instruction instruction,
                                                          uint64_t *arguments)
{
    struct registers *own = &registers[host_running_hart];
    uint64_t value = value_of(own, instruction.source, arguments);
    if (instruction.action == SFENCE)
        host_sfence((instruction.source != ZERO ? HOST_FENCE_ADDRESS : 0) |
                        (instruction.second_source != ZERO ? HOST_FENCE_ASID : 0),
                    value, value_of(own, instruction.second_source, arguments));
    else if (instruction.action == FENCE_I)
        host_fence_i();
    else if (instruction.action >= CSR_WRITE)
        value = access_csr(own, instruction, value);
    if (instruction.destination >= ARGUMENT)
        arguments[instruction.destination - ARGUMENT] = value;
}

// Returns the new end. `limit` is the most that may be added.
static char *append(char *end, const char *text, size_t limit)
{
    for (; *text && limit; text++, limit--)
        *end++ = *text < ' ' ? ' ' : *text;
    *end = 0;
    return end;
}

void vmfuzz_unknown_assembly(const char *text)
{
    enum {
        PART_LIMIT = 64
    };
    char reason[3 * PART_LIMIT + 1];
    char *end =
        append(reason, "the kernel runs assembly that vmfuzz does not emulate: ", PART_LIMIT);
    end = append(end, text, PART_LIMIT);
    append(end, vmfuzz_assembly_advice, PART_LIMIT);
    host_unsupported(reason);
}

static void interpret(unsigned long *decoded, const char *text, uint64_t *arguments)
{
    for (const char *rest = text, *start = text; *rest; start = rest) {
        union instruction instruction = decode(&rest);
        if (instruction.action == UNKNOWN)
            vmfuzz_unknown_assembly(start);
        if (start == text && !*rest)
            *decoded = instruction.word;
        execute(instruction, arguments);
    }
}

__attribute__((noinline)) static uint64_t run(unsigned long *decoded, const char *text,
                                              uint64_t first, uint64_t second, uint64_t third,
                                              uint64_t fourth)
{
    uint64_t arguments[] = {first, second, third, fourth};
    if (*decoded)
        execute((union instruction){.word = *decoded}, arguments);
    else
        interpret(decoded, text, arguments);
    return arguments[0];
}

// Spin locks run these three so often that they would otherwise take a fifth of the time.
unsigned long vmfuzz_assembly(unsigned long *decoded, const char *text, unsigned long first,
                              unsigned long second, unsigned long third, unsigned long fourth)
{
    static const union instruction read_tp = {{ARGUMENT, TP, ZERO, .action = MOVE}},
                                   read_status = {{ARGUMENT, ZERO, ZERO, SSTATUS,
                                                   .action = CSR_SET}},
                                   write_status = {
                                       {ZERO, ARGUMENT, ZERO, SSTATUS, .action = CSR_WRITE}};
    if (*decoded == read_tp.word)
        return registers[host_running_hart].tp;
    if (*decoded == read_status.word)
        return registers[host_running_hart].csrs[SSTATUS];
    if (*decoded == write_status.word)
        return registers[host_running_hart].csrs[SSTATUS] = first;
    return run(decoded, text, first, second, third, fourth);
}

void vmfuzz_enter(unsigned hart)
{
    struct registers *own = &registers[host_running_hart];
    own->csrs[SSTATUS] = 0;
    own->tp = hart;
    own->sp = 0;
}

void vmfuzz_set_stack(uint64_t address)
{
    registers[host_running_hart].sp = address;
}

void vmfuzz_set_trap(enum trap_cause cause, uint64_t value, uint64_t pc)
{
    struct registers *own = &registers[host_running_hart];
    store(&own->csrs[SCAUSE], cause);
    store(&own->csrs[STVAL], value);
    store(&own->csrs[SEPC], pc);
}
