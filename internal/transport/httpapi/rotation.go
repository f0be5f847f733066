package httpapi

func (s Services) rotationRoutes() []route {
	return []route{
		private("POST", "/v1/secret/rotate", "rotation.request", "", inTenant(s.Rotations.Rotate)),
		private("POST", "/v1/secret/rotation", "rotation.read", "", inTenant(s.Rotations.Status)),
		private("POST", "/v1/secret/rotation/configure", "rotation.configure", "", inTenant(s.Rotations.Configure)),
		private("POST", "/v1/secret/rotation/stop", "rotation.stop", "", inTenant(s.Rotations.Stop)),
	}
}
