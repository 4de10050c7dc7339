#pragma once

struct spinlock {
    int locked;
    int holder; // its cpuid() plus one, or 0
};
