# Runs this one member on Kubernetes. It joins by itself, with its token from `windmesh invite`:
#   kubectl create secret generic @app --from-literal=token=TOKEN
#   kubectl apply -f kubernetes.yml
# First set `image` to where you keep windmesh's image.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: @app
spec:
  replicas: 1  # never more: a member is one server on one folder
  podManagementPolicy: Parallel  # so that an update also replaces a pod that is not ready
  serviceName: @app
  selector:
    matchLabels: {app: @app}
  template:
    metadata:
      labels: {app: @app}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch  # or each start would open the key to the group
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # With a token that it has used before, this changes nothing. A new one renews.
        - name: join
          <<: &confined
            image: windmesh
            imagePullPolicy: IfNotPresent
            securityContext:
              allowPrivilegeEscalation: false
              readOnlyRootFilesystem: true
              capabilities: {drop: [ALL]}
            resources:
              requests: {cpu: 100m, memory: 256Mi}
              limits: {cpu: "2", memory: 1Gi}
            volumeMounts:
              - {name: data, mountPath: /data}
              - {name: tmp, mountPath: /tmp}
          args: [join, --yes, --into, /data]
          env:
            - name: WINDMESH_TOKEN
              valueFrom:
                secretKeyRef: {name: @app, key: token}
@{readings}      containers:
        - name: member
          <<: *confined
          args: @arguments
          startupProbe:
            @probe
            periodSeconds: 5
            timeoutSeconds: 10
            failureThreshold: 120  # an upgrade of a long history takes minutes
          readinessProbe: &probe
            @probe
            periodSeconds: 30
            timeoutSeconds: 10
          livenessProbe: *probe
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
  # The claim has the key and the state, and outlives a `kubectl delete` of this file.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
