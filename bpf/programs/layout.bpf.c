// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * The source of src/layout.rs's types. This object is never loaded: build.rs turns its BTF into Rust.
 * BTF has the key and value of every map. Any other type or enum that Rust needs must be listed here.
 */

/* Rust copies these structures as bytes, which is sound only if they have no implicit padding. */
#pragma clang diagnostic error "-Wpadded"

#include "capture.h"
#include "joins.h"
#include "repair.h"
#include "replicate.h"
#include "sequence.h"

struct tree shared_tree;
struct guard shared_guard;
struct output shared_output;
struct selector shared_selector;
struct range shared_range;
struct join_filter shared_join_filter;
struct local_source shared_local_source;
struct port_set shared_port_set;
struct bond shared_bond;
struct way shared_way;
struct lane shared_lane;
struct bpf_devmap_val shared_devmap_val;
struct history shared_history;
struct sequencing shared_sequencing;

enum action shared_action;
enum capture_limit shared_capture_limit;
enum copy_order shared_copy_order;
enum counter shared_counter;
enum cpu_limit shared_cpu_limit;
enum direction shared_direction;
enum flow_vlan shared_flow_vlan;
enum gso_mark shared_gso_mark;
enum join_limit shared_join_limit;
enum output_kind shared_output_kind;
enum port_flag shared_port_flag;
enum port_set_limit shared_port_set_limit;
enum repair_limit shared_repair_limit;
enum frame_meta_size shared_frame_meta_size;
enum sequence_limit shared_sequence_limit;
enum slot_bit shared_slot_bit;
enum steering_limit shared_steering_limit;
enum tree_flag shared_tree_flag;
enum tree_limit shared_tree_limit;
