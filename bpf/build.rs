//! Compiles each program in `programs/` to a BPF object.

use std::path::PathBuf;

use libbpf_cargo::SkeletonBuilder;

fn main() {
    println!("cargo::rerun-if-changed=programs");
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    for name in ["steer", "measure"] {
        let built = SkeletonBuilder::new()
            .source(format!("programs/{name}.bpf.c"))
            .obj(out.join(format!("{name}.o")))
            // Debian keeps <asm/types.h> in a folder that clang searches only for the host target.
            .clang_args([
                "-Wall",
                "-Werror",
                "-mcpu=v3",
                "-fno-strict-aliasing",
                "-I/usr/include/x86_64-linux-gnu",
            ])
            .build();
        if let Err(error) = built {
            println!("cargo::error=cannot compile {name}.bpf.c; is clang installed?");
            eprintln!("{error:?}");
        }
    }
}
