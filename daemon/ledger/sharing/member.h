/*
 * Shareable memory. Each reference to it is a member. Members that have a key in common (an id or
 * a file), directly or through others, are a share group. A share group is usually one object;
 * match.c decides, and after a change the whole share group is matched and charged anew.
 */
#pragma once

#include "daemon/ledger/core/charge.h"

#define MEMBER_ALIVE UINT64_MAX

enum key_kind {
    KEY_FILE,
    KEY_ID,
    KEY_DEVICE_ID
};

struct key {
    struct hash_node node;
    uint64_t space, value;
    struct share_group *share_group;
    struct key_use *latest; /* while matching */
    uint32_t uses;
    uint8_t kind, slot;
};

/* A member's use of a key. */
struct key_use {
    struct key *key;
    struct member *member;
    struct key_use *earlier; /* of the same key, while matching */
};

/* There may be millions of these and of share groups, so they are kept small, and in pools. */
struct member {
    struct share_group *share_group;
    struct record *record; /* NULL: a tombstone, which is a reference that has ended */
    struct list tombstone_link;
    struct key_use *uses; /* points at `first_use`, unless it has more */
    struct key_use first_use;
    uint32_t pid, uid;
    uint64_t born, died;
    uint64_t size;
    struct gpu *gpu;
    uint32_t death_number; /* within its share group */
    uint8_t use_count;
    uint8_t slot;
    int8_t heap;
    uint8_t place : 2;
    bool imported : 1;
    bool sampled : 1;
    bool foreign : 1; /* sampled, and its GPU is only where it is imported */
    bool expired : 1; /* a tombstone that is to go */

    /* What matching found. */
    uint64_t object;     /* the same for all the members of one object, and for no other */
    uint64_t origin;     /* when its object was born; unlike `object`, it never changes */
    uint32_t own_object; /* its object in the share group, matching only its own user's members */
    uint32_t index : 29; /* in the share group */
    uint32_t matched_by : 2;
    bool counts_in_rss : 1; /* false: another reference of its process stands for it */

    union {
        struct charge charge;
        /* While matching: a forest of disjoint sets, each described at its root. */
        struct {
            struct member *parent;
            struct {
                struct member *allocator;
                uint64_t died;
                bool has_files;
                uint8_t matched_by;
            } set;
        };
    };
};

#define MEMBER_INDEX(index) ((index) & ((1U << 29) - 1))

struct share_group {
    struct list unsettled_link;
    /* Once settled: object by object, the living first, by pid. */
    struct member **members;
    struct member *first_members[2];
    uint32_t count, capacity, living, deaths;
    uint8_t slot;
};

bool member_has_file(const struct member *member);

/*
 * Decides which members are the same object. Sets each one's `own_object`, and its `object` to a
 * new number from `*serial`; points its `parent` at the member that describes the object; and puts
 * the share group in its settled order.
 */
void match_share_group(struct share_group *share_group, uint64_t *serial);

/* Charges one object to its `living` members, just matched. Their charges replace their sets. */
void object_charge_holders(struct ledger *ledger, struct member *const *living, uint32_t count);
