#pragma once

struct spinlock {
    int locked;
    int holder; // its cpuid() plus one, or 0
};

// A lock whose holder may sleep. Those who want it sleep too.
struct sleeplock {
    struct spinlock guard;
    int locked, wanted;
};
