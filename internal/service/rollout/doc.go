// Package rollout gives a staged version of a bundle or a secret to more and more instances, and takes it back if one fails.
//
// A running rollout is part of the state: a staged version and a threshold on a hash of the instance's name.
// So a resolve needs nothing else, and each stage is one small write. One node at a time runs the controller.
package rollout
