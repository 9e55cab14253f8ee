//! An authority and its certificates, made by OpenSSL.

use std::process::Command;

use tempfile::TempDir;

use super::cli::run;

/// A folder with `ca.pem`, and `NAME.pem` and `NAME.key` for each name.
pub struct Certificates(TempDir);

impl Certificates {
    /// Names, each with the address that its certificate is for.
    pub fn new(holders: &[(&str, &str)]) -> Self {
        let files = Self(tempfile::tempdir().unwrap());
        files.make("ca", "");
        holders.iter().for_each(|(name, address)| {
            files.make(name, &format!("-CA ca.pem -CAkey ca.key {}", extensions(address)))
        });
        files
    }

    pub fn add_self_signed(&self, name: &str, address: &str) {
        self.make(name, &extensions(address));
    }

    fn make(&self, name: &str, options: &str) {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        self.openssl(&format!(
            "req -x509 {key} -subj /CN={name} -keyout {name}.key -out {name}.pem {options}"
        ));
    }

    fn openssl(&self, arguments: &str) -> String {
        run(Command::new("openssl").args(arguments.split_whitespace()).current_dir(&self.0))
            .succeeded()
            .stdout
    }

    pub fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    pub fn fingerprint(&self, name: &str) -> String {
        self.openssl(&format!("x509 -in {name}.pem -noout -fingerprint -sha256"))
            .trim()
            .split_once('=')
            .unwrap()
            .1
            .into()
    }
}

fn extensions(address: &str) -> String {
    format!("-addext subjectAltName=IP:{address} -addext basicConstraints=CA:FALSE")
}
