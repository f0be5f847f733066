apiVersion: v2
name: keywell
description: A server for secrets and layered runtime configuration
type: application
version: 0.1.0
kubeVersion: ">=1.27.0-0"
